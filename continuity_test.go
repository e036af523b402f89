package mcptt

import (
	"slices"
	"testing"
	"time"
)

const (
	failoverWait = 600 * time.Millisecond
	steady       = 10 * time.Second
	memberMemory = 5 * time.Minute
	instant      = time.Millisecond
)

func (r *rig) wantMoves(want ...MoveReason) {
	r.Helper()
	var got []MoveReason
	for _, e := range r.eventsOf(EventMove) {
		got = append(got, e.Move.Reason)
	}
	if !slices.Equal(got, want) {
		r.Errorf("moves = %v, want %v", got, want)
	}
}

func TestPressThatMeetsASilentServerIsGrantedOnTheSidelink(t *testing.T) {
	withRig(t, bothNetworks(), func(r *rig) {
		id := r.dial(CallRequest{Priority: PriorityEmergency})
		r.on.silent = true
		r.must(r.Press(id, PressOptions{}))
		r.pass(failoverWait - instant)
		r.wantOn(id, OnNetwork)
		r.pass(instant)
		r.wantOn(id, OffNetwork)
		if call := r.call(id); call.Floor.State != FloorGranted || r.off.last().status.Priority != PriorityEmergency {
			t.Errorf("the press or the emergency was lost: %+v", call)
		}
		timings := r.eventsOf(EventTiming)
		if last := timings[len(timings)-1].Timing; *last != (Timing{MeasureAccessTime, failoverWait}) {
			t.Errorf("timing = %+v, want the whole wait as access time", last)
		}
	})
}

func TestEmergencyThatTheServerNeverConfirmedStillMoves(t *testing.T) {
	for name, raise := range map[string]func(r *rig) CallID{
		"at set-up": func(r *rig) CallID {
			r.on.silent = true
			return r.dial(CallRequest{Priority: PriorityEmergency})
		},
		"by upgrade": func(r *rig) CallID {
			id := r.dial(CallRequest{})
			r.on.silent = true
			r.must(r.SetPriority(id, PriorityEmergency))
			return id
		},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, bothNetworks(), func(r *rig) {
				id := raise(r)
				r.serverIs(false)
				r.wantOn(id, OffNetwork)
				if got := r.call(id).Priority; got != PriorityEmergency {
					t.Errorf("priority = %s", got)
				}
			})
		})
	}
}

func TestCallMovesBackOnlyWhenSteadyAndBetweenBursts(t *testing.T) {
	withRig(t, bothNetworks(), func(r *rig) {
		id := r.dial(CallRequest{Priority: PriorityEmergency})
		r.on.last().script(func() { r.on.last().end(CauseNetworkLost) })
		r.serverIs(false)
		r.wantOn(id, OffNetwork)

		r.serverIs(true)
		r.pass(steady - instant)
		r.wantOn(id, OffNetwork)
		if on := r.on.last().status; on.State != Active || on.Priority != PriorityEmergency {
			t.Fatalf("the call has not rejoined the network to listen: %+v", on)
		}
		r.must(r.Press(id, PressOptions{}))
		r.pass(5 * time.Second)
		r.wantOn(id, OffNetwork)
		r.must(r.Release(id))
		r.wantOn(id, OnNetwork)
		r.wantMoves(MoveServerLost, MoveServerSteady)
		if reports := r.off.last().reports; !reports[0] || reports[len(reports)-1] {
			t.Errorf("reliance reports = %v, want true first and false last", reports)
		}
	})
}

func TestFlappingLinkDoesNotMakeTheCallFlap(t *testing.T) {
	withRig(t, bothNetworks(), func(r *rig) {
		id := r.dial(CallRequest{})
		for range 50 {
			r.serverIs(false)
			r.pass(2 * time.Second)
			r.serverIs(true)
			r.pass(steady - time.Second)
		}
		r.wantOn(id, OffNetwork)
		r.wantMoves(MoveServerLost)
	})
}

func TestSlowFlapIsDampedToo(t *testing.T) {
	withRig(t, bothNetworks(), func(r *rig) {
		r.dial(CallRequest{})
		for range 20 {
			r.serverIs(false)
			r.pass(2 * time.Second)
			r.serverIs(true)
			r.pass(steady + time.Second)
		}
		r.wantMoves(MoveServerLost, MoveServerSteady, MoveServerLost)
	})
}

func TestMemberWithoutCoverageIsHeardAnsweredAndNotStranded(t *testing.T) {
	for name, leaves := range map[string]func(r *rig){
		"until it reports coverage":     func(r *rig) { r.off.last().hears(bob, false) },
		"until it talks on the network": func(r *rig) { r.on.last().talks(bob) },
		"until it is forgotten":         func(r *rig) { r.pass(memberMemory) },
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, bothNetworks(), func(r *rig) {
				id := r.dial(CallRequest{})
				off := r.off.incoming(bob, Active)
				r.wantOn(id, OnNetwork)
				if calls := r.Calls(); len(calls) != 1 || !calls[0].OnBothNetworks {
					t.Fatalf("calls = %+v, want one on both networks", calls)
				}
				off.talks(bob)
				off.falls()
				r.pass(time.Minute)
				r.wantOn(id, OffNetwork)

				leaves(r)
				r.wantOn(id, OnNetwork)
				r.wantMoves(MoveSidelinkMember, MoveServerSteady)
			})
		})
	}
}

func TestCoveredMemberOnTheSidelinkIsHeardWithoutAMove(t *testing.T) {
	withRig(t, bothNetworks(), func(r *rig) {
		id := r.dial(CallRequest{})
		off := r.off.incoming(bob, Active)
		off.hears(bob, false)
		off.talks(bob)
		if floor := r.call(id).Floor; floor.Talker != bob {
			t.Errorf("floor = %+v", floor)
		}
		r.wantMoves()
	})
}

func TestOnePressCanGoToTheDispatcher(t *testing.T) {
	withRig(t, bothNetworks(), func(r *rig) {
		id := r.dial(CallRequest{})
		off := r.off.incoming(bob, Active)
		off.talks(bob)
		off.falls()
		r.must(r.Press(id, PressOptions{Network: OnNetwork}))
		if r.on.last().status.Floor.State != FloorGranted || off.status.Floor.State != FloorIdle {
			t.Error("the press did not go to the network alone")
		}
		r.must(r.Release(id))
		r.wantMoves(MoveSidelinkMember, MoveUser, MoveSidelinkMember)
	})
}

func TestCallAskedForOnTheSidelinkStaysThere(t *testing.T) {
	withRig(t, bothNetworks(), func(r *rig) {
		id := r.dial(CallRequest{Network: OffNetwork})
		r.on.incoming(bob, Active)
		r.pass(time.Hour)
		r.wantOn(id, OffNetwork)
	})
}

func TestCallsThatMustNotMove(t *testing.T) {
	onNetworkOnly := bothNetworks()
	onNetworkOnly.Mode = ModeOnNetwork
	for name, test := range map[string]struct {
		config  Config
		request CallRequest
	}{
		"private":                  {bothNetworks(), CallRequest{Kind: KindPrivate, Target: Target(bob)}},
		"group without an address": {bothNetworks(), CallRequest{Kind: KindGroup, Target: "sip:police@example.org"}},
		"mode on-network":          {onNetworkOnly, CallRequest{}},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, test.config, func(r *rig) {
				id := r.dial(test.request)
				r.serverIs(false)
				r.on.last().script(func() { r.on.last().end(CauseNetworkLost) })
				if call := r.call(id); call.Cause != CauseNetworkLost || len(r.off.legs) > 0 {
					t.Errorf("call = %+v, with %d sidelink legs", call, len(r.off.legs))
				}
			})
		})
	}
}

func TestServerEndsTheCallUnlessThatStrandsAMember(t *testing.T) {
	for relies, want := range map[bool]CallState{false: Ended, true: Active} {
		withRig(t, bothNetworks(), func(r *rig) {
			id := r.dial(CallRequest{})
			off := r.off.incoming(bob, Active)
			off.hears(bob, relies)
			r.on.last().script(func() { r.on.last().end(CauseInactivity) })
			r.pass(time.Minute)
			if got := r.call(id).State; got != want || off.status.State != want || len(r.on.legs) != 1 {
				t.Errorf("relies=%v: call %s, sidelink leg %s, %d network legs", relies, got, off.status.State, len(r.on.legs))
			}
		})
	}
}

func TestOneAnswerServesBothLegs(t *testing.T) {
	withRig(t, bothNetworks(), func(r *rig) {
		on, off := r.on.incoming(bob, Ringing), r.off.incoming(bob, Ringing)
		id := r.Calls()[0].ID
		r.must(r.Accept(id))
		if on.status.State != Active || off.status.State != Active {
			t.Fatalf("legs are %s and %s", on.status.State, off.status.State)
		}
		r.must(r.Hangup(id))
		if on.status.State != Ended || off.status.State != Ended || r.call(id).Cause != CauseHangup {
			t.Errorf("legs are %s and %s, cause %s", on.status.State, off.status.State, r.call(id).Cause)
		}
	})
}

func TestSwitchingToOffNetworkTakesTheCallAlong(t *testing.T) {
	withRig(t, bothNetworks(), func(r *rig) {
		id := r.dial(CallRequest{})
		r.must(r.SetMode(ModeOffNetwork, "test"))
		r.pass(time.Minute)
		r.wantOn(id, OffNetwork)
	})
}

func TestNamelessTalkerIsAnsweredIfAnyoneReliesOnTheSidelink(t *testing.T) {
	for relies, want := range map[bool]Network{true: OffNetwork, false: OnNetwork} {
		withRig(t, bothNetworks(), func(r *rig) {
			id := r.dial(CallRequest{})
			off := r.off.incoming(bob, Active)
			off.hears(bob, relies)
			off.talks("")
			r.wantOn(id, want)
		})
	}
}

func TestSilentServerIsNotTrustedBeforeTheHeartbeatsVerdict(t *testing.T) {
	const verdict = 4 * time.Second
	config := bothNetworks()
	config.Continuity.Steady = time.Second
	withRig(t, config, func(r *rig) {
		id := r.dial(CallRequest{})
		r.on.silent = true
		r.must(r.Press(id, PressOptions{}))
		r.pass(failoverWait)
		r.must(r.Release(id))
		r.pass(verdict)
		r.wantOn(id, OffNetwork)
		r.pass(time.Second) // the heartbeat found nothing wrong: one packet was lost
		r.wantOn(id, OnNetwork)
	})
}

func TestUpgradeCanBeCancelledBeforeItIsConfirmed(t *testing.T) {
	withRig(t, bothNetworks(), func(r *rig) {
		id := r.dial(CallRequest{})
		r.on.silent = true
		r.must(r.SetPriority(id, PriorityEmergency))
		r.must(r.SetPriority(id, PriorityNormal))
		r.serverIs(false)
		r.wantOn(id, OffNetwork)
		if got := r.call(id).Priority; got != PriorityNormal {
			t.Errorf("priority = %s", got)
		}
	})
}
