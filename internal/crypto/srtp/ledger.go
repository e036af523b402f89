package srtp

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/mcptt-go/mcptt/internal/statedir"
)

// A talker's master key is the same in every call, group and run that has the GMK, so only
// the SSRC and the index keep nonces apart. Within a run, the Ledger gives no index twice
// for one SSRC. Between runs, each has a lane of its own, which it records before its first
// packet. The lane is the top of every voice index, since a server may choose the SSRC, and
// the bottom of every SSRC that sends control, whose index is too short to share.
// docs/group-protection.md has the whole argument.
const (
	laneBits = 15
	lanes    = 1 << laneBits
	// laneSize is in voice packets. A run starts at random in the first half of its lane.
	laneSize = 1 << (48 - laneBits)
	// maxRuns is how many runs' lanes are remembered.
	maxRuns = lanes / 2
	// laneChoice is how many of the next free lanes a run draws from. Rising suits receivers
	// that keep one replay window for an SSRC, and drawing parts two copies of a folder.
	laneChoice = 512
	// ledgerSSRCs is how many SSRCs keep unbroken sequence numbers.
	ledgerSSRCs = 64
)

// LedgerFile holds the lanes of earlier runs.
var LedgerFile = statedir.File{Name: "nonces.json", Version: 1}

type storedLanes struct {
	// Lanes has two octets for each run, oldest first.
	Lanes []byte `json:"lanes"`
}

var (
	errLaneSpent   = errors.New("this run has sent all the protected packets that it safely can; restart the client")
	errForeignSSRC = errors.New("control under a group key needs an SSRC from the ledger")
)

// Ledger hands out the packet indexes of one client. It is safe for concurrent use.
type Ledger struct {
	dir     *statedir.Dir
	claimed sync.Once
	lane    uint16

	mu             sync.Mutex
	fault          error
	voice, control counter
}

// counter gives each SSRC consecutive indexes. One that is new, or was forgotten, starts
// above all that have been given.
type counter struct {
	high, end uint64
	next      recent[uint32, uint64]
}

// NewLedger touches no file. With a nil dir, only chance keeps runs apart.
func NewLedger(dir *statedir.Dir) *Ledger { return &Ledger{dir: dir} }

// Claim gives the run its lane, the first time that it is called, and then waits for the
// disk. The first packet would do so too, but must not be kept waiting.
func (l *Ledger) Claim() { l.claimed.Do(l.claim) }

func (l *Ledger) claim() {
	var stored storedLanes
	_, err := l.dir.Read(LedgerFile, &stored)
	if err == nil && len(stored.Lanes)%2 != 0 {
		err = fmt.Errorf("%s is %w: move it away", l.dir.Path(LedgerFile), statedir.ErrDamaged)
	}
	var past []byte
	if err == nil {
		past = stored.Lanes[max(0, len(stored.Lanes)-2*maxRuns):]
		l.lane = drawLane(past, laneChoice)
		err = l.dir.Write(LedgerFile, storedLanes{binary.BigEndian.AppendUint16(past, l.lane)})
	}
	if err != nil {
		l.lane = drawLane(past, lanes) // the next run will not know of it
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	base := uint64(l.lane) * laneSize
	l.voice = counter{high: base + draw(laneSize/2), end: base + laneSize}
	l.control = counter{high: draw(1 << 30), end: MaxControlIndex + 1}
	l.voice.next.limit, l.control.next.limit, l.fault = ledgerSSRCs, ledgerSSRCs, err
}

// drawLane picks among so many of the free lanes that follow the last run's, or with no
// last run among all.
func drawLane(past []byte, choice uint64) (lane uint16) {
	if len(past) == 0 {
		return uint16(draw(lanes))
	}
	used := make([]bool, lanes)
	for ; len(past) > 0; past = past[2:] {
		lane = binary.BigEndian.Uint16(past) % lanes
		used[lane] = true
	}
	for steps := 1 + draw(choice); steps > 0; {
		if lane = (lane + 1) % lanes; !used[lane] {
			steps--
		}
	}
	return lane
}

// draw takes a power of two.
func draw(below uint64) uint64 {
	var random [8]byte
	_, _ = rand.Read(random[:]) // never fails
	return binary.BigEndian.Uint64(random[:]) % below
}

// Fault says why the run's lane is not on disk, if it should be. The ledger works all the same.
func (l *Ledger) Fault() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.fault
}

// SSRC turns a random SSRC into one, never 0, that may send control in this run.
func (l *Ledger) SSRC(random uint32) uint32 {
	l.Claim()
	return max(random>>laneBits, 1)<<laneBits | uint32(l.lane)
}

func (l *Ledger) voiceIndex(ssrc uint32) (uint64, error) {
	l.Claim()
	return l.take(&l.voice, ssrc)
}

func (l *Ledger) controlIndex(ssrc uint32) (uint64, error) {
	if ssrc != l.SSRC(ssrc) {
		return 0, errForeignSSRC
	}
	return l.take(&l.control, ssrc)
}

func (l *Ledger) take(c *counter, ssrc uint32) (uint64, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.high == c.end {
		return 0, errLaneSpent
	}
	next := c.next.get(ssrc)
	if next == nil {
		next = c.next.put(ssrc, new(c.high))
	}
	index := *next
	*next, c.high = index+1, max(c.high, index+1)
	return index, nil
}

// spent says so if no more can be sent.
func (l *Ledger) spent() error {
	l.Claim()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.voice.high == l.voice.end || l.control.high == l.control.end {
		return errLaneSpent
	}
	return nil
}
