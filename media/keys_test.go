package media

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"
)

func TestKeysAreNeverShown(t *testing.T) {
	show := func(keys SRTPKeys) string {
		var out strings.Builder
		noTime := &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey {
				return slog.Attr{}
			}
			return a
		}}
		for _, v := range []any{keys, &keys, struct{ Keys SRTPKeys }{keys}} {
			fmt.Fprintf(&out, "%v %+v %#v %x %d %s", v, v, v, v, v, must(json.Marshal(v)))
			slog.New(slog.NewTextHandler(&out, noTime)).Info("call", "keys", v)
			slog.New(slog.NewJSONHandler(&out, noTime)).Info("call", "keys", v)
		}
		return out.String()
	}
	// The two ends share the MKI and differ in every secret.
	if caller, callee := show(callerKeys), show(calleeKeys); caller != callee || !strings.Contains(caller, "MKI 10020304") {
		t.Errorf("shown as\n%s\nand\n%s", caller, callee)
	}
}
