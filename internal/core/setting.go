package core

import "log/slog"

// SettingError says which setting is wrong, and why.
type SettingError struct {
	// Key is the setting's path, such as "onnet.listen" or "groups[1].id".
	Key string
	// Err gives the cause and the cure.
	Err error
}

func (e *SettingError) Error() string { return e.Key + ": " + e.Err.Error() }

// Unwrap returns the cause.
func (e *SettingError) Unwrap() error { return e.Err }

// Is classes every bad setting as ErrInvalid.
func (e *SettingError) Is(target error) bool { return target == ErrInvalid }

// Secret is text that prints, logs and marshals as a mask. Convert it to a
// string to use it.
type Secret string

// SecretMask stands in for a secret that is set.
const SecretMask = "********"

func (s Secret) String() string {
	if s == "" {
		return ""
	}
	return SecretMask
}

// GoString masks the secret under %#v.
func (s Secret) GoString() string { return `"` + s.String() + `"` }

// LogValue masks the secret in logs.
func (s Secret) LogValue() slog.Value { return slog.StringValue(s.String()) }

// MarshalText masks the secret in JSON and YAML.
func (s Secret) MarshalText() ([]byte, error) { return []byte(s.String()), nil }
