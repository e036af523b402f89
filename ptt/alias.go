package ptt

// AliasID is a functional alias: a SIP URI for a role, such as "sip:pump1@example.org".
type AliasID string

// AliasState is how this user stands to a functional alias.
type AliasState string

// The alias states. In the last three the user does not hold the alias, and the client
// does not ask for it again by itself.
const (
	AliasInactive         AliasState = "inactive"
	AliasActivating       AliasState = "activating" // wanted, and not confirmed by the server
	AliasActive           AliasState = "active"
	AliasDeactivating     AliasState = "deactivating"
	AliasTakeOverPossible AliasState = "take-over-possible" // another user holds it
	AliasRefused          AliasState = "refused"
	AliasLost             AliasState = "lost" // taken over, or withdrawn
)

// Alias is a snapshot of one of this user's functional aliases.
type Alias struct {
	ID    AliasID    `json:"id"`
	State AliasState `json:"state"`
	// Presented is set on the one that goes with calls, alerts and floor requests.
	Presented bool `json:"presented"`
	// Detail says what went wrong, if anything did.
	Detail string `json:"detail,omitempty"`
}
