package srtp

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/mcptt-go/mcptt/internal/statedir"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func openDir(t *testing.T) *statedir.Dir {
	dir := must(statedir.Open(t.TempDir()))
	t.Cleanup(func() { _ = dir.Close() })
	return dir
}

func TestAnSSRCsIndexOnlyRises(t *testing.T) {
	l, random, last := NewLedger(nil), rand.New(rand.NewPCG(1, 1)), map[uint32]uint64{}
	forgotten := 0
	for range 3000 {
		ssrc := random.Uint32N(4 * ledgerSSRCs)
		for i := range 1 + random.IntN(5) {
			index := must(l.voiceIndex(ssrc))
			before, known := last[ssrc]
			if known && index <= before || i > 0 && index != before+1 {
				t.Fatalf("SSRC %d has %d after %d", ssrc, index, before)
			}
			if last[ssrc] = index; known && index != before+1 {
				forgotten++
			}
		}
	}
	if held := len(l.voice.next.young) + len(l.voice.next.old); forgotten == 0 || held > 2*ledgerSSRCs {
		t.Errorf("%d SSRCs were forgotten, and %d are held", forgotten, held)
	}
}

// Nothing is written at the end of a run, so each of these is as good as killed.
func TestEachRunHasALaneOfItsOwn(t *testing.T) {
	dir := openDir(t)
	var crowded storedLanes // every other lane is taken, so chance alone would fail at once
	for lane := range uint16(maxRuns - 20) {
		crowded.Lanes = binary.BigEndian.AppendUint16(crowded.Lanes, 2*lane)
	}
	if err := dir.Write(LedgerFile, crowded); err != nil {
		t.Fatal(err)
	}
	used := map[uint64]bool{}
	for range 20 {
		l := NewLedger(dir)
		lane := must(l.voiceIndex(1)) / laneSize
		if used[lane] || lane%2 == 0 && lane < 2*(maxRuns-20) || uint64(l.SSRC(0)%lanes) != lane || l.Fault() != nil {
			t.Fatalf("lane %d, SSRC %x: %v", lane, l.SSRC(0), l.Fault())
		}
		used[lane] = true
	}
	NewLedger(dir).Claim()
	NewLedger(dir).Claim()
	if must(dir.Read(LedgerFile, &crowded)); len(crowded.Lanes) != 2*(maxRuns+1) {
		t.Errorf("the file has %d runs", len(crowded.Lanes)/2)
	}
}

func TestLanesRiseByChance(t *testing.T) {
	seen := map[uint16]bool{}
	for range 200 {
		lane := drawLane([]byte{0, 9, 0, 7}, laneChoice)
		if seen[lane] = true; lane <= 7 || lane == 9 || lane > 8+laneChoice {
			t.Fatalf("lane %d follows 9 and 7", lane)
		}
	}
	if len(seen) < 100 {
		t.Errorf("copies of a folder have only %d lanes to choose from", len(seen))
	}
}

func TestAFailingFolderIsToldAndStopsNothing(t *testing.T) {
	for name, spoil := range map[string]func(path string) error{
		"unwritable": func(path string) error { return os.MkdirAll(filepath.Join(path+".new", "in the way"), 0o700) },
		"damaged":    func(path string) error { return os.WriteFile(path, []byte("{"), 0o600) },
		"cut short": func(path string) error {
			return os.WriteFile(path, []byte(`{"version":1,"data":{"lanes":"AA=="}}`), 0o600)
		},
	} {
		dir := openDir(t)
		NewLedger(dir).Claim()
		if err := spoil(dir.Path(LedgerFile)); err != nil {
			t.Fatal(err)
		}
		first, second := NewLedger(dir), NewLedger(dir)
		if apart := int64(must(first.voiceIndex(1)) - must(second.voiceIndex(1))); max(apart, -apart) < 1000 || first.Fault() == nil {
			t.Errorf("%s: two runs start %d apart, with the fault %v", name, apart, first.Fault())
		}
	}
}

func TestTheLedgerRefusesWhatWouldRepeat(t *testing.T) {
	l := NewLedger(nil)
	if _, err := l.controlIndex(l.SSRC(0) ^ 1); !errors.Is(err, errForeignSSRC) {
		t.Errorf("another run's SSRC: %v", err)
	}
	l.voice.high, l.control.high = l.voice.end-1, l.control.end-1
	if must(l.voiceIndex(1))/laneSize != uint64(l.lane) || must(l.controlIndex(l.SSRC(0))) != MaxControlIndex {
		t.Error("the last indexes are out of range")
	}
	_, voiceErr := l.voiceIndex(1)
	_, controlErr := l.controlIndex(l.SSRC(0))
	for _, err := range []error{voiceErr, controlErr, l.spent()} {
		if !errors.Is(err, errLaneSpent) {
			t.Errorf("at the end of the lane: %v", err)
		}
	}
}
