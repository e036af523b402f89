package load

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/onnet"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	maxClients  = 20_000
	maxDuration = 24 * time.Hour
	minBurst    = 100 * time.Millisecond
	maxBurst    = 20 * time.Second
)

// Options describes a run. Start from Defaults.
type Options struct {
	Clients, GroupSize int
	// Talking is the percentage of the groups that have a call at any moment.
	Talking float64
	// Duration is how long they talk, and Burst how long each talker does.
	Duration, Burst time.Duration
	// Rate is how many clients log on, or off, in a second.
	Rate int
	// Timeout bounds each wait for the server.
	Timeout time.Duration

	// Proxy names the server. Without one, LabCommand is run as `mcptt lab`.
	Proxy      string
	LabCommand []string
	// These are as in the onnet settings.
	PSI, Listen, CAFile, MediaPorts string
	// These are Patterns for the numbers from First on.
	User, Identity, Username, Group Pattern
	First                           int
	// These files hold one line for all clients, or a line for each.
	PasswordFile, TokenFile string

	// Progress gets a line a second.
	Progress io.Writer
}

// Defaults returns a run that any machine can bear.
func Defaults() Options {
	return Options{
		Clients: 100, GroupSize: 10, Talking: 10, Duration: 30 * time.Second, Burst: 2 * time.Second,
		Rate: 500, Timeout: 10 * time.Second,
		PSI: "sip:mcptt@example.org", User: "sip:user%d@example.org", Group: "sip:group%d@example.org", First: 1,
		Progress: io.Discard,
	}
}

// Pattern is a name with a place for a number: %d, or %04d for four digits.
type Pattern string

var numberVerb = regexp.MustCompile(`%(0[1-9])?d`)

func (p Pattern) name(n int) string {
	return numberVerb.ReplaceAllStringFunc(string(p), func(verb string) string { return fmt.Sprintf(verb, n) })
}

func (o Options) groups() int { return (o.Clients + o.GroupSize - 1) / o.GroupSize }

// calls is how many groups talk at once. A last group of one has nobody to talk to.
func (o Options) calls() int {
	return min(int(math.Ceil(float64(o.groups())*o.Talking/100)), (o.Clients+o.GroupSize-2)/o.GroupSize)
}

func (o Options) check() error {
	var problems []error
	require := func(holds bool, format string, args ...any) {
		if !holds {
			problems = append(problems, fmt.Errorf(format, args...))
		}
	}
	require(o.Clients >= 2 && o.Clients <= maxClients, "--clients must be from 2 to %d", maxClients)
	require(o.GroupSize >= 2 && o.GroupSize <= maxClients, "--group-size must be from 2 to %d", maxClients)
	require(o.Talking >= 0 && o.Talking <= 100, "--talking is a percentage, from 0 to 100")
	require(o.Duration > 0 && o.Duration <= maxDuration, "--duration must be above 0 and at most %v", maxDuration)
	require(o.Burst >= minBurst && o.Burst <= maxBurst, "--burst must be from %v to %v", minBurst, maxBurst)
	require(o.Rate > 0, "--rate must be 1 or more")
	require(o.Timeout > 0 && o.Timeout <= time.Minute, "--timeout must be above 0 and at most 1m")
	require(o.First >= 0, "--first must be 0 or more")
	numbered := func(flag string, p Pattern, optional bool) {
		require(numberVerb.MatchString(string(p)) || optional && p == "", "--%s is %q: put %%d where the number goes", flag, p)
	}
	numbered("user", o.User, false)
	numbered("group", o.Group, false)
	numbered("identity", o.Identity, true)
	return errors.Join(problems...)
}

// secrets holds none, one for all clients, or one for each.
type secrets []string

func readSecrets(flag, file string, clients int) (secrets, error) {
	if file == "" {
		return nil, nil
	}
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", flag, err)
	}
	var lines secrets
	for line := range strings.Lines(string(text)) {
		lines = append(lines, strings.TrimRight(line, "\r\n"))
	}
	if len(lines) != 1 && len(lines) < clients {
		return nil, fmt.Errorf("--%s: %s has %d lines: give one for all, or one for each of the %d clients", flag, file, len(lines), clients)
	}
	return lines, nil
}

func (s secrets) of(client int) ptt.Secret {
	if len(s) == 0 {
		return ""
	}
	return ptt.Secret(s[client%len(s)])
}

// configs returns the settings of each client, by its index.
func (o Options) configs() (func(client int) mcptt.Config, error) {
	passwords, errPasswords := readSecrets("password-file", o.PasswordFile, o.Clients)
	tokens, errTokens := readSecrets("token-file", o.TokenFile, o.Clients)
	return func(client int) mcptt.Config {
		n := o.First + client
		return mcptt.Config{
			User:   mcptt.UserID(o.User.name(n)),
			Groups: []mcptt.GroupConfig{{ID: mcptt.GroupID(o.Group.name(o.First + client/o.GroupSize))}},
			// A group of n would cost n subscriptions, and n NOTIFYs for each member who comes or goes.
			Participants: new(false),
			OnNet: &onnet.Config{
				PSI: o.PSI, MediaPorts: o.MediaPorts, Identity: o.Identity.name(n), Username: o.Username.name(n),
				Password: passwords.of(client), AccessToken: tokens.of(client),
			},
		}
	}, errors.Join(errPasswords, errTokens)
}
