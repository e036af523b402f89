package core

import "time"

// The timers that can be set: TS 24.379 annex B and TS 24.380 clause 11.
const (
	TFG1  Timer = "TFG1"
	TFG3  Timer = "TFG3"
	TFG4  Timer = "TFG4"
	TFG5  Timer = "TFG5"
	TFG11 Timer = "TFG11"
	TFG12 Timer = "TFG12"
	TFG13 Timer = "TFG13"
	TFG14 Timer = "TFG14"
	TFP1  Timer = "TFP1"
	TFP2  Timer = "TFP2"
	TFP3  Timer = "TFP3"
	TFP4  Timer = "TFP4"
	TFP5  Timer = "TFP5"
	TFP6  Timer = "TFP6"
	TFP7  Timer = "TFP7"
	TFP8  Timer = "TFP8"
	TFP9  Timer = "TFP9"
	TFB1  Timer = "TFB1"
	TFB2  Timer = "TFB2"
	TFB3  Timer = "TFB3"
	TFE1  Timer = "TFE1"
	TFE2  Timer = "TFE2"
	T100  Timer = "T100"
	T101  Timer = "T101"
	T103  Timer = "T103"
	T104  Timer = "T104"
	T132  Timer = "T132"
	T134  Timer = "T134"
	T201  Timer = "T201"
	T203  Timer = "T203"
	T204  Timer = "T204"
	T205  Timer = "T205"
	T206  Timer = "T206"
	T207  Timer = "T207"
	T230  Timer = "T230"
	T233  Timer = "T233"
)

// TimerSpec describes a timer that can be set.
type TimerSpec struct {
	Default time.Duration
	// Max is 0 where the standard gives none.
	Max     time.Duration
	Purpose string
}

// TimerSpecs describes every timer that can be set.
var TimerSpecs = map[Timer]TimerSpec{
	TFG1:  {150 * time.Millisecond, 0, "wait for a call announcement"},
	TFG3:  {40 * time.Millisecond, 0, "call probe retransmission"},
	TFG4:  {30 * time.Second, 60 * time.Second, "wait for the user to accept a group call"},
	TFG5:  {30 * time.Second, 0, "ignore announcements of a call we left"},
	TFG11: {time.Second, 0, "emergency end retransmission"},
	TFG12: {time.Second, 0, "imminent peril end retransmission"},
	TFG13: {600 * time.Second, 0, "implicit emergency downgrade, where the group sets none"},
	TFG14: {600 * time.Second, 0, "implicit imminent peril downgrade, where the group sets none"},
	TFP1:  {40 * time.Millisecond, 0, "private call request retransmission"},
	TFP2:  {30 * time.Second, 60 * time.Second, "wait for the user to accept a private call"},
	TFP3:  {40 * time.Millisecond, 0, "private call release retransmission"},
	TFP4:  {40 * time.Millisecond, 0, "private call accept retransmission"},
	TFP5:  {300 * time.Second, 600 * time.Second, "maximum duration of a private call"},
	TFP6:  {40 * time.Millisecond, 0, "private emergency cancel retransmission"},
	TFP7:  {time.Second, 0, "ignore messages of an ended private call"},
	TFP8:  {180 * time.Second, 0, "implicit private emergency downgrade"},
	TFP9:  {30 * time.Second, 60 * time.Second, "wait for the callee to answer"},
	TFB1:  {300 * time.Second, 600 * time.Second, "maximum duration of a broadcast"},
	TFB2:  {3 * time.Second, 10 * time.Second, "broadcast retransmission"},
	TFB3:  {30 * time.Second, 60 * time.Second, "wait for the user to accept a broadcast"},
	TFE1:  {30 * time.Second, 60 * time.Second, "lifetime of another user's alert"},
	TFE2:  {5 * time.Second, 10 * time.Second, "alert retransmission"},
	T100:  {time.Second, 0, "on-network Floor Release retransmission"},
	T101:  {time.Second, 0, "on-network Floor Request retransmission"},
	T103:  {4 * time.Second, 0, "on-network end of received media"},
	T104:  {time.Second, 0, "on-network queue position retransmission"},
	T132:  {2 * time.Second, 0, "wait for the user to take a queued grant, on-network"},
	T134:  {2 * time.Second, 0, "wait for the result of cancelling queued requests"},
	T201:  {40 * time.Millisecond, 0, "off-network Floor Request retransmission"},
	T203:  {4 * time.Second, 0, "off-network end of received media"},
	T204:  {80 * time.Millisecond, 0, "off-network queue position retransmission"},
	T205:  {80 * time.Millisecond, 0, "off-network Floor Granted retransmission"},
	T206:  {27 * time.Second, 0, "talk time until the warning"},
	T207:  {3 * time.Second, 0, "talk time after the warning"},
	T230:  {600 * time.Second, 0, "off-network inactivity"},
	T233:  {3 * time.Second, 0, "wait for the user to take a queued grant, off-network"},
}

// Timers holds the timers that differ from their defaults.
type Timers map[Timer]time.Duration

// Value returns the timer's value.
func (ts Timers) Value(t Timer) time.Duration {
	if d, ok := ts[t]; ok {
		return d
	}
	return TimerSpecs[t].Default
}

// Counter is a counter by its name in the standard, such as "CFP1".
type Counter string

// The counters that can be set: TS 24.379 annex C and TS 24.380 clause 11.
const (
	CFG11 Counter = "CFG11"
	CFG12 Counter = "CFG12"
	CFP1  Counter = "CFP1"
	CFP3  Counter = "CFP3"
	CFP4  Counter = "CFP4"
	CFP6  Counter = "CFP6"
	C100  Counter = "C100"
	C101  Counter = "C101"
	C104  Counter = "C104"
	C201  Counter = "C201"
	C204  Counter = "C204"
	C205  Counter = "C205"
)

// CounterSpec describes a counter: how often a message is sent, the first
// time included.
type CounterSpec struct {
	Default int
	Message string
}

// CounterSpecs describes every counter.
var CounterSpecs = map[Counter]CounterSpec{
	CFG11: {5, "GROUP CALL EMERGENCY END"},
	CFG12: {5, "GROUP CALL IMMINENT PERIL END"},
	CFP1:  {3, "PRIVATE CALL SETUP REQUEST"},
	CFP3:  {3, "PRIVATE CALL RELEASE"},
	CFP4:  {3, "PRIVATE CALL ACCEPT"},
	CFP6:  {3, "PRIVATE EMERGENCY CALL CANCEL"},
	C100:  {3, "on-network Floor Release"},
	C101:  {3, "on-network Floor Request"},
	C104:  {3, "on-network Floor Queue Position Request"},
	C201:  {3, "off-network Floor Request"},
	C204:  {3, "off-network Floor Queue Position Request"},
	C205:  {4, "off-network Floor Granted"},
}

// Counters holds the counter limits that differ from their defaults.
type Counters map[Counter]int

// Limit returns the counter's upper limit.
func (cs Counters) Limit(c Counter) int {
	if n, ok := cs[c]; ok {
		return n
	}
	return CounterSpecs[c].Default
}
