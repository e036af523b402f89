package core

import (
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// Aliases is the user's functional aliases, as the network sees them. It decides what is
// asked for, and outlives the carrier. Its methods run on the loop.
type Aliases interface {
	// Watch has changed called when the user wants something new. It replaces any earlier one.
	Watch(changed func(now time.Time))
	// Wanted reports that an alias is held, or that something is still to be settled.
	Wanted() bool
	// Owed reports that the server has yet to be sent what Ask would return.
	Owed() bool
	// Ask returns the whole set for the next PUBLISH, and takes it as sent.
	Ask() (ids []ptt.AliasID, takeOver bool)
	// Told takes the server's list. With answers, that has the last Ask behind it.
	Told(grants []AliasGrant, answers bool)
	// Refused says that the last Ask has changed nothing, and that grants still stand.
	Refused(grants []AliasGrant, err error)
	// Unconfirmed says that the last Ask has had no answer in time.
	Unconfirmed()
	// Suspended says that the server's word can no longer be had.
	Suspended()
	// Presented returns the alias for calls, alerts and floor requests, or "".
	Presented() ptt.AliasID
}

// AliasGrant is the server's word on one alias. State is none of inactive, refused and lost.
type AliasGrant struct {
	ID    ptt.AliasID
	State ptt.AliasState
}

// PresentedAlias is Aliases.Presented, where there may be no Aliases.
func (e Env) PresentedAlias() ptt.AliasID {
	if e.Aliases == nil {
		return ""
	}
	return e.Aliases.Presented()
}

// HolderKey admits the holder of an alias that is being called, and makes the call's key
// for them. done runs later on the loop, exactly once; a nil key is a call in clear.
type HolderKey func(holder ptt.UserID, done func(now time.Time, key *CallKey, err error))
