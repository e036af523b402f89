package kms

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"
)

const ann = "sip:ann&co@example.org"

var noon = time.Date(2030, 5, 6, 12, 0, 0, 0, time.UTC)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func sample() string {
	return string(must(must(NewLab("kms.example.org", 24*time.Hour, "example.org")).Issue(ann, noon, 1)))
}

func replace(text, pattern, with string) string {
	return regexp.MustCompile(pattern).ReplaceAllString(text, with)
}

func TestSpellingsOfOneResponse(t *testing.T) {
	want := sample()
	keys := regexp.MustCompile(`[0-9A-F]{64,}`)
	for name, text := range map[string]string{
		"as written":   want,
		"lower case":   keys.ReplaceAllStringFunc(want, strings.ToLower),
		"wrapped":      replace(want, `([0-9A-F]{60})`, "$1\r\n\t"),
		"base64":       keys.ReplaceAllStringFunc(want, func(s string) string { return base64.StdEncoding.EncodeToString(must(hex.DecodeString(s))) }),
		"prefixed":     strings.Replace(replace(want, `<(/?)([A-Z])`, "<${1}k:$2"), "xmlns=", "xmlns:k=", 1),
		"signed":       replace(want, `(?s)<KmsResponse.*`, "<SignedKmsResponse>$0<Signature/></SignedKmsResponse>"),
		"cached":       strings.ReplaceAll(want, "KmsInit", "KmsCertCache"),
		"no time zone": strings.ReplaceAll(want, "00Z<", "00<"),
		"another zone": strings.ReplaceAll(want, "T00:00:00Z", "T02:00:00.000+02:00"),
		"last second":  strings.Replace(want, "2030-05-07T00:00:00Z", "2030-05-06T23:59:59Z", 1),
		"marked":       "\ufeff" + want,
	} {
		r, err := Parse([]byte(text))
		if err != nil || string(r.Marshal(ann, noon)) != want {
			t.Errorf("%s: read differently (%v)", name, err)
		}
	}
}

func TestFaultsAreNamedAndQuoteNoSecret(t *testing.T) {
	good := sample()
	ssk := regexp.MustCompile(`SSK>(\w+)`).FindStringSubmatch(good)[1]
	for want, text := range map[string]string{
		"line 23: KmsKeySet/KeyPeriodNo is missing": replace(good, `<KeyPeriodNo>.*`, ""),
		"UserKeyPeriod is \"0\"":                    strings.Replace(good, ">86400<", ">0<", 1),
		"UserIdFormat is \"1\"; only 2":             strings.Replace(good, "Format>2", "Format>1", 1),
		"ParameterSet is \"2\"; only 1":             strings.Replace(good, "Set>1", "Set>2", 1),
		"Revoked is \"yes\"":                        strings.Replace(good, ">false", ">yes", 1),
		"Revoked is given twice":                    replace(good, `<Revoked>.*`, "$0<Revoked>true</Revoked>"),
		"ValidTo is \"07/05/2030\"":                 replace(good, `To>2030[^<]*`, "To>07/05/2030"),
		"KmsUri must be a URI":                      strings.ReplaceAll(good, "kms.example", "kms example"),
		"UserSigningKeySSK must be 32 octets":       strings.Replace(good, ssk, ssk+"00", 1),
		"UserSigningKeySSK is encrypted":            strings.Replace(good, ssk, "<EncryptedKey>"+ssk+"</EncryptedKey>", 1),
		`error "403", "Who?"`:                       "<KmsResponse><KmsError><ErrorCode>403</ErrorCode><ErrorMsg>Who?</ErrorMsg></KmsError></KmsResponse>",
		"<html> holds no KmsCertificate":            "<html/>",
		"over the limit":                            "<a>" + strings.Repeat("<KmsKeySet/>", MaxEntries+1) + "</a>",
	} {
		_, err := Parse([]byte(text))
		if got := fmt.Sprint(err); !strings.Contains(got, want) || strings.Contains(got, ssk[:12]) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestPeriods(t *testing.T) {
	// The example of TS 33.180 F.2.1.2: 3599719634 seconds after 1900.
	at := time.Date(1900, 1, 1, 0, 0, 3599719634%60, 0, time.UTC).Add(3599719634 / 60 * time.Minute)
	c := Certificate{PeriodLength: 2592000}
	if got := c.PeriodAt(at); got != 1388 {
		t.Errorf("period = %d, want 1388", got)
	}
	c.PeriodOffset = 100
	span := c.Period(1388)
	if !span.From.Equal(time.Date(1900, 1, 1+1388*30, 0, 0, 100, 0, time.UTC)) ||
		c.PeriodAt(span.From) != 1388 || c.PeriodAt(span.To.Add(-1)) != 1388 || c.PeriodAt(span.To) != 1389 {
		t.Errorf("with an offset, period 1388 is %v", span)
	}
	if span := c.Period(1 << 63); !span.Empty() {
		t.Errorf("a period beyond the calendar is %v", span)
	}
}

func TestALabSurvivesItsFile(t *testing.T) {
	lab := must(NewLab("kms.example.org", time.Hour, "example.org"))
	file := must(lab.Export())
	if again := must(RestoreLab(file)); !bytes.Equal(must(again.Issue(ann, noon, 0)), must(lab.Issue(ann, noon, 0))) {
		t.Error("the certificate changed")
	}
	if _, err := RestoreLab(bytes.Replace(file, []byte(`"format": 1`), []byte(`"format": 2`), 1)); !strings.Contains(fmt.Sprint(err), "format 2") {
		t.Errorf("a later format: %v", err)
	}
	for _, period := range []time.Duration{0, -time.Hour, 1500 * time.Millisecond} {
		if _, err := NewLab("kms.example.org", period); err == nil {
			t.Errorf("accepted a period of %v", period)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample()))
	f.Fuzz(func(t *testing.T, document []byte) {
		r, err := Parse(document)
		if err != nil || len(r.Certificates) == 0 {
			return
		}
		for _, s := range r.KeySets {
			if _, err := r.Certificates[0].Period(s.Period).To.MarshalJSON(); err != nil {
				t.Fatal(err)
			}
		}
		// A stored keyring is written this way, and must read back the same.
		written := r.Marshal(ann, noon)
		if again, err := Parse(written); err != nil || !bytes.Equal(again.Marshal(ann, noon), written) {
			t.Fatalf("does not read back (%v):\n%s", err, written)
		}
	})
}
