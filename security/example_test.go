package security_test

import (
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/security"
)

func Example() {
	now := time.Now()
	ann := security.NewKeyring("sip:ann@example.org")
	bob := security.NewKeyring("sip:bob@example.org")
	for _, keyring := range []*security.Keyring{ann, bob} {
		if _, err := keyring.Import(responseFromKMS(keyring.Summary().User), now); err != nil {
			log.Fatal(err)
		}
	}

	// The message goes to Bob in the SDP offer, as "a=key-mgmt:mikey <base64>".
	message, annKeys, err := ann.Seal("sip:bob@example.org", now)
	if err != nil {
		log.Fatal(err)
	}
	bobKeys, err := bob.Open("sip:ann@example.org", message, now)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("Bob can hear Ann:", bobKeys.ReceiveKey == annKeys.SendKey)

	_, err = bob.Open("sip:ann@example.org", message, now)
	fmt.Println("A replay is refused:", errors.Is(err, security.ErrReplayed))
	// Output:
	// Bob can hear Ann: true
	// A replay is refused: true
}

var exampleKMS, _ = kms.NewLab("kms.example.org", kms.DefaultPeriod)

// responseFromKMS stands in for the XML from your KMS, or from "mcptt keys issue".
func responseFromKMS(user security.UserID) []byte {
	document, err := exampleKMS.Issue(string(user), time.Now().Add(-time.Hour), 2)
	if err != nil {
		log.Fatal(err)
	}
	return document
}
