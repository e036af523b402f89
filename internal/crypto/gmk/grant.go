package gmk

import (
	"errors"
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/ptt"
)

// Carried is what one member's I_MESSAGE carries. It converts from security.CarriedKey,
// which this package cannot import, being below the media.
type Carried struct {
	// ID is the member's GUK-ID.
	ID         uint32
	Secret     [16]byte
	Rand       []byte
	Parameters []byte
	Signer     ptt.UserID
	Sent       time.Time
}

// Key returns the key, given the member that the message was for.
func (c Carried) Key(member ptt.UserID) *Key {
	return NewKey(c.ID^userSalt(c.Secret[:], member), c.Secret, c.Rand)
}

// Grant is what one GMK message says.
type Grant struct {
	Key *Key
	mikey.Parameters
	Signer ptt.UserID
	Sent   time.Time
	// Digest names the message, so that a repeat need not be opened.
	Digest string
}

// ReadGrant takes the GMK-ID and the key parameters from a message that was for member.
func ReadGrant(c Carried, member ptt.UserID) (Grant, error) {
	if purpose := mikey.KeyID(c.ID).Purpose(); purpose != mikey.PurposeGMK {
		return Grant{}, fmt.Errorf("its key has purpose tag %d, and so is no group master key", purpose)
	}
	if c.Parameters == nil {
		return Grant{}, errors.New("it has no key parameters, and so does not say whether its key may be used")
	}
	parameters, err := mikey.OpenParameters(c.Parameters, c.Secret[:], mikey.KeyID(c.ID))
	if err != nil {
		return Grant{}, err
	}
	if parameters.Purpose != mikey.PurposeGMK {
		return Grant{}, fmt.Errorf("its key parameters are for a key of type %d, and a group master key has type 0", parameters.Purpose)
	}
	return Grant{Key: c.Key(member), Parameters: parameters, Signer: c.Signer, Sent: c.Sent}, nil
}

// Carry returns what the message that gives member this key must carry.
func (k *Key) Carry(member ptt.UserID, parameters mikey.Parameters, now time.Time) Carried {
	id := k.UserKeyID(member)
	return Carried{ID: id, Secret: [16]byte(k.secret()), Rand: k.rand, Parameters: parameters.Seal(k.secret(), mikey.KeyID(id), now)}
}
