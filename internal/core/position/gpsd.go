package position

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/transport"
)

const (
	gpsdPort = "2947"
	// maxLine is above gpsd's longest. A longer line is passed over.
	maxLine = 16 << 10
	// greetingWait bounds each step of getting through to gpsd.
	greetingWait = 5 * time.Second
	// silenceLimit is how long a connection may say nothing before it is made anew. A gpsd
	// without a receiver is silent, and so is one whose machine has gone.
	silenceLimit = time.Minute

	firstRetry, longestRetry = time.Second, 15 * time.Second

	watch = `?WATCH={"enable":true,"json":true};` + "\n"
)

var (
	errNoFix      = errors.New("gpsd has no fix; check its receiver, and that it sees the sky")
	errConnecting = errors.New("gpsd has not answered yet")
	errNotGPSD    = errors.New("it does not answer as gpsd does")
)

// SplitAddress reads "host" or "host:port".
func SplitAddress(address string) (host string, port uint16, err error) {
	host, portText, err := net.SplitHostPort(address)
	if err != nil {
		host, portText = strings.TrimSuffix(strings.TrimPrefix(address, "["), "]"), gpsdPort
	}
	number, err := strconv.ParseUint(portText, 10, 16)
	_, notIP := netip.ParseAddr(host)
	if err != nil || number == 0 || host == "" || (notIP != nil && strings.ContainsAny(host, ":/[]@ \t\r\n")) {
		return "", 0, fmt.Errorf("%.64q is not a host and a port; write it as localhost:%s", address, gpsdPort)
	}
	return host, uint16(number), nil
}

// GPSD follows one gpsd.
type GPSD struct {
	Network transport.Network
	Address string
	// Heard takes each fix, or why there is none.
	Heard func(fix *ptt.Position, err error)
}

// run keeps a connection until ctx ends.
func (g GPSD) run(ctx context.Context) {
	g.Heard(nil, errConnecting)
	var heard session
	for wait := firstRetry; ; wait = min(2*wait, longestRetry) {
		began := time.Now()
		err := g.follow(ctx, &heard)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			g.Heard(nil, fmt.Errorf("gpsd at %s is down: %w; start it, or correct positioning.gpsd", g.Address, cause(err)))
		}
		if time.Since(began) > longestRetry {
			wait = firstRetry
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

// cause leaves out our own port, which would make news of every attempt.
func cause(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	if errors.Is(err, io.EOF) {
		return errors.New("it closed the connection")
	}
	return err
}

// follow reads one connection. It returns nil if gpsd merely had nothing to say.
func (g GPSD) follow(ctx context.Context, session *session) error {
	conn, err := g.dial(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_ = conn.SetDeadline(time.Now().Add(greetingWait))
	if _, err := io.WriteString(conn, watch); err != nil {
		return err
	}
	session.greeted = false
	for lines := bufio.NewReaderSize(conn, maxLine); ; {
		line, err := readLine(lines)
		switch silent := errors.Is(err, os.ErrDeadlineExceeded); {
		case silent && session.greeted:
			return nil
		case silent:
			return errNotGPSD
		case err != nil:
			return err
		}
		if fix, err := session.read(time.Now(), line); fix != nil || err != nil {
			g.Heard(fix, err)
		}
		if session.greeted {
			_ = conn.SetDeadline(time.Now().Add(silenceLimit))
		}
	}
}

func (g GPSD) dial(ctx context.Context) (conn net.Conn, err error) {
	host, port, err := SplitAddress(g.Address)
	if err != nil {
		return nil, err
	}
	address, err := netip.ParseAddr(host)
	addresses := []netip.Addr{address}
	if err != nil {
		lookup, stop := context.WithTimeout(ctx, greetingWait)
		defer stop()
		if addresses, err = g.Network.LookupIP(lookup, transport.AnyIP, host); err != nil {
			return nil, fmt.Errorf("the name %s is not known", host)
		}
	}
	for _, address := range addresses {
		attempt, stop := context.WithTimeout(ctx, greetingWait)
		conn, err = g.Network.DialTCP(attempt, netip.Addr{}, netip.AddrPortFrom(address.Unmap(), port))
		if stop(); err == nil {
			break
		}
	}
	return conn, err
}

// readLine gives an empty line for one that does not fit the buffer.
func readLine(r *bufio.Reader) ([]byte, error) {
	line, err := r.ReadSlice('\n')
	for errors.Is(err, bufio.ErrBufferFull) {
		line = nil
		_, err = r.ReadSlice('\n')
	}
	return line, err
}

// session is what gpsd has said. It outlasts a connection, so that the next cannot pass
// an old fix for a new one.
type session struct {
	// greeted is about the present connection.
	greeted bool
	// device gave the last fix. stamp is the receiver's time for that, and heardAt ours.
	device, stamp string
	heardAt       time.Time
}

// object is the members that we use of gpsd's JSON objects.
type object struct {
	Class, Device, Path, Time string
	Mode                      int
	Lat, Lon, AltHAE          *float64
	Eph, Epx, Epy             float64
	// Activated is 0 for a receiver that has gone.
	Activated json.RawMessage
}

// read returns a fix, or why there is none, or neither for a line that is no news.
// A fix is dated by our clock, since that tells its age even when it is set wrong.
func (s *session) read(now time.Time, line []byte) (*ptt.Position, error) {
	var o object
	if json.Unmarshal(line, &o) != nil {
		return nil, nil
	}
	const mode2D, mode3D = 2, 3
	switch {
	case o.Class == "VERSION" && !s.greeted:
		s.greeted = true
		return nil, errNoFix
	case o.Class == "DEVICE" && o.Path == s.device && string(o.Activated) == "0":
		return nil, errNoFix
	case o.Class != "TPV":
		return nil, nil
	case o.Mode < mode2D && o.Device == s.device: // not a second receiver, which may never have one
		return nil, errNoFix
	case o.Mode < mode2D || o.Lat == nil || o.Lon == nil:
		return nil, nil
	}
	fix := ptt.Position{Location: ptt.Location{Latitude: *o.Lat, Longitude: *o.Lon}, Accuracy: max(cmp.Or(o.Eph, max(o.Epx, o.Epy)), 0)}
	if o.Mode == mode3D && o.AltHAE != nil && within(*o.AltHAE, maxAltitude) {
		fix.Altitude = o.AltHAE
	}
	if Check(fix) != nil {
		return nil, nil
	}
	if o.Time == "" || o.Time != s.stamp { // a fix that is only repeated gets no younger
		s.heardAt = now
	}
	s.device, s.stamp, fix.Time = o.Device, o.Time, s.heardAt
	return &fix, nil
}
