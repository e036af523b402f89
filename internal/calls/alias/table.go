package alias

import (
	"cmp"
	"errors"
	"slices"

	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	inactive   fsm.State = "inactive"
	activating fsm.State = "activating"
	// returning was active before service was interrupted.
	returning fsm.State = "returning"
	// claiming is activating, and goes on to a take-over if the server offers one.
	claiming     fsm.State = "claiming"
	takingOver   fsm.State = "taking over"
	active       fsm.State = "active"
	deactivating fsm.State = "deactivating"
	offered      fsm.State = "take-over possible"
	refused      fsm.State = "refused"
	lost         fsm.State = "lost"
)

const (
	activate    fsm.Input = "user activates"
	takeOver    fsm.Input = "user takes over"
	deactivate  fsm.Input = "user deactivates"
	recalled    fsm.Input = "held in the last run"
	forbidden   fsm.Input = "no longer permitted"
	saysActive  fsm.Input = "listed as activated"
	saysOffered fsm.Input = "listed as take-over-possible"
	saysAbsent  fsm.Input = "not listed"
	suspended   fsm.Input = "service interrupted"
	unconfirmed fsm.Input = "no answer in time"
)

// The entry under "Departures" in docs/conformance.md.
const comesBack = "departure: an alias returns by itself, a take-over never"

var (
	unheld    = fsm.In(inactive, offered, refused, lost)
	undecided = fsm.In(activating, returning, claiming, takingOver)
	wanted    = slices.Concat(undecided, fsm.In(active))
)

var table = fsm.NewTable("functional-alias", "TS 24.379", inactive, []fsm.Row[*alias, input]{
	{From: slices.Concat(unheld, fsm.In(deactivating)), On: activate, Do: (*alias).ask, To: activating, Clause: "9A.2.1.2"},
	{From: slices.Concat(unheld, fsm.In(deactivating, activating, returning)), On: takeOver, Do: (*alias).ask, To: claiming, Clause: "9A.2.1.2"},
	{From: fsm.In(claiming), On: saysOffered, If: (*alias).isAnswered, Do: (*alias).ask, To: takingOver, Clause: "9A.2.1.2"},
	{From: wanted, On: deactivate, Do: (*alias).ask, To: deactivating, Clause: "9A.2.1.2"},
	{From: fsm.In(offered, refused, lost), On: deactivate, Do: (*alias).settle, To: inactive, Clause: "9A.2.1.2"},
	{From: wanted, On: forbidden, Do: (*alias).giveUp, To: deactivating, Clause: "9A.2.1.2"},

	{From: undecided, On: saysActive, If: (*alias).isCertain, Do: (*alias).settle, To: active, Clause: "9A.2.1.3"},
	{From: unheld, On: saysActive, If: (*alias).isLatest, Do: (*alias).settle, To: active, Clause: "9A.2.1.3"},
	{From: fsm.In(activating, takingOver), On: saysOffered, If: (*alias).isAnswered, Do: (*alias).tellHeld, To: offered, Clause: "9A.2.1.3"},
	{From: fsm.In(activating, claiming, takingOver), On: saysAbsent, If: (*alias).isAnswered, Do: (*alias).tellRefused, To: refused, Clause: "9A.2.1.3"},
	{From: fsm.In(active), On: saysOffered, Do: (*alias).tellLost, To: lost, Clause: "9A.2.1.3"},
	{From: fsm.In(active), On: saysAbsent, Do: (*alias).tellLost, To: lost, Clause: "9A.2.1.3"},
	{From: fsm.In(deactivating), On: saysActive, If: (*alias).isAnswered, Do: (*alias).tellKept, To: active, Clause: "9A.2.1.3"},
	{From: fsm.In(deactivating), On: saysOffered, If: (*alias).isAnswered, Do: (*alias).settle, To: inactive, Clause: "9A.2.1.3"},
	{From: fsm.In(deactivating), On: saysAbsent, If: (*alias).isAnswered, Do: (*alias).settle, To: inactive, Clause: "9A.2.1.3"},

	{From: fsm.In(inactive), On: recalled, Do: (*alias).ask, To: returning, Clause: comesBack},
	{From: fsm.In(active), On: suspended, Do: (*alias).ask, To: returning, Clause: comesBack},
	{From: fsm.In(returning), On: saysOffered, If: (*alias).isAnswered, Do: (*alias).tellLost, To: lost, Clause: comesBack},
	{From: fsm.In(returning), On: saysAbsent, If: (*alias).isAnswered, Do: (*alias).tellLost, To: lost, Clause: comesBack},
	{From: fsm.In(claiming, takingOver), On: suspended, Do: (*alias).ask, To: activating, Clause: comesBack},
	{From: fsm.In(claiming, takingOver), On: unconfirmed, Do: (*alias).tellUnconfirmed, To: activating, Clause: comesBack},
	{From: fsm.In(activating, returning, deactivating), On: unconfirmed, If: (*alias).isUntold, Do: (*alias).tellUnconfirmed, Clause: comesBack},
})

type input struct {
	// answers is set if the server's word has the last Ask behind it, and latest if no
	// other is owed.
	answers, latest bool
	// err is the refusal of a whole request, or why an alias is forbidden.
	err error
}

// alias is one that the user has had to do with.
type alias struct {
	id      ptt.AliasID
	machine fsm.Runner[*alias, input]
	tell    func(ptt.NoticeKind, *alias)
	// asked is set if the last Ask spoke for its present state, and regretted if an Ask
	// before that may have given the alias up.
	asked, regretted bool
	err              error
}

var shownStates = map[fsm.State]ptt.AliasState{
	inactive: ptt.AliasInactive, active: ptt.AliasActive, deactivating: ptt.AliasDeactivating,
	offered: ptt.AliasTakeOverPossible, refused: ptt.AliasRefused, lost: ptt.AliasLost,
}

func (a *alias) shown() ptt.AliasState {
	return cmp.Or(shownStates[a.machine.State()], ptt.AliasActivating)
}

func (a *alias) is(states ...fsm.State) bool { return slices.Contains(states, a.machine.State()) }
func (a *alias) move(on fsm.Input, in input) { a.machine.Move(a, on, in) }

func (a *alias) isAnswered(in input) bool { return a.asked && in.answers }
func (a *alias) isLatest(in input) bool   { return in.answers && in.latest }
func (a *alias) isUntold(input) bool      { return a.err == nil }

// isCertain does not trust a list that may predate our own deactivation.
func (a *alias) isCertain(in input) bool { return !a.regretted || a.isAnswered(in) }

func (a *alias) ask(input) {
	a.asked, a.regretted, a.err = false, a.regretted || a.is(deactivating), nil
}

func (a *alias) settle(input) { a.regretted, a.err = false, nil }

var (
	errHeld        = errors.New("another user holds it; take it over, if that is meant")
	errRefused     = errors.New("the server refused it: another user holds it, or it is not one of this user's")
	errLost        = errors.New("another user has taken it over, or the server has withdrawn it")
	errKept        = errors.New("the server has kept it active")
	errUnconfirmed = errors.New("the server has not confirmed the change")
)

func (a *alias) giveUp(in input) {
	a.ask(in)
	a.fail(ptt.NoticeAliasLost, in.err)
}

func (a *alias) tellHeld(in input)     { a.fail(ptt.NoticeAliasRefused, cmp.Or(in.err, errHeld)) }
func (a *alias) tellRefused(in input)  { a.fail(ptt.NoticeAliasRefused, cmp.Or(in.err, errRefused)) }
func (a *alias) tellLost(in input)     { a.fail(ptt.NoticeAliasLost, cmp.Or(in.err, errLost)) }
func (a *alias) tellKept(in input)     { a.fail(ptt.NoticeAliasRefused, cmp.Or(in.err, errKept)) }
func (a *alias) tellUnconfirmed(input) { a.fail(ptt.NoticeWarning, errUnconfirmed) }

func (a *alias) fail(kind ptt.NoticeKind, err error) {
	a.err = err
	a.tell(kind, a)
}
