package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt-go/mcptt/internal/lab"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/xmltext"
)

// controlRoom is the lab's flags for location reports, and for seeing what it knows.
type controlRoom struct {
	listen, file string
	every        time.Duration
	metres       uint
}

func (c *controlRoom) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&c.listen, "control-room", "", "HTTP `address` and port at which anyone may see the users' positions and alerts (default: none)")
	flags.DurationVar(&c.every, "location-every", 0, "have each client report its position at log-on, and this often")
	flags.UintVar(&c.metres, "location-distance", 0, "have each client report its position at log-on, and after this many `metres`")
	flags.StringVar(&c.file, "location-config", "", "an XML `FILE` with a location configuration for each client, in place of those two")
	cmd.MarkFlagsMutuallyExclusive("location-config", "location-every")
	cmd.MarkFlagsMutuallyExclusive("location-config", "location-distance")
	cobra.CheckErr(cmd.MarkFlagFilename("location-config", "xml"))
}

// configuration returns what clients are to be sent, or nil.
func (c *controlRoom) configuration() ([]byte, error) {
	switch {
	case c.every < 0 || c.every%time.Second != 0:
		return nil, errors.New("--location-every takes whole seconds, such as 30s")
	case c.every > 0 || c.metres > 0:
		plan := lab.LocationPlan(c.every, c.metres)
		return plan, checkLocationConfig(plan)
	case c.file == "":
		return nil, nil
	}
	data, err := xmltext.ReadFile(c.file)
	if err != nil {
		return nil, err
	}
	// Its declaration may name the encoding that it had as a file.
	text, err := xmltext.Decode(data)
	if err == nil {
		_, err = xmltext.ParseText(text)
	}
	if data = []byte(xmlDeclaration.ReplaceAllString(text, "")); err == nil {
		err = checkLocationConfig(data)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.file, err)
	}
	return data, nil
}

var xmlDeclaration = regexp.MustCompile(`^\s*<\?xml\s[^>]*>`)

func checkLocationConfig(document []byte) error {
	body, err := sipbody.Parse(sipbody.TypeLocation, document)
	if err == nil && (body.LocationOrder == nil || body.LocationOrder.Config == nil) {
		return errors.New("it has no Configuration in location-info")
	}
	return err
}

// open serves the control room, if it was asked for, until stop.
func (c *controlRoom) open(cmd *cobra.Command, server *lab.Server) (stop func(), err error) {
	if c.listen == "" {
		return func() {}, nil
	}
	host, port, err := net.SplitHostPort(c.listen)
	var listener net.Listener
	if err == nil {
		listener, err = net.Listen("tcp", net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port))
	}
	if err != nil {
		return nil, fmt.Errorf("--control-room: %w; give a free address, such as 127.0.0.1:8390", err)
	}
	web := &http.Server{Handler: server.ControlRoom(), ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute}
	go func() { _ = web.Serve(listener) }() // until stop
	fmt.Fprintf(cmd.OutOrStdout(), "The control room is at http://%s/, and open to anyone who can reach it.\n", listener.Addr())
	return func() { _ = web.Close() }, nil
}
