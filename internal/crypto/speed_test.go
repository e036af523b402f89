//go:build linux

package crypto

import (
	"bytes"
	"crypto/rand"
	"math/big"
	"runtime"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mcptt-go/mcptt/internal/crypto/eccsi"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/crypto/sakke"
	"github.com/mcptt-go/mcptt/security"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// yardstick returns one big.Int.Exp with a 1024-bit base, exponent and odd modulus.
func yardstick() func() {
	draw := func() *big.Int {
		n := must(rand.Int(rand.Reader, new(big.Int).Lsh(big.NewInt(1), 1024)))
		return n.SetBit(n, 1023, 1).SetBit(n, 0, 1)
	}
	base, exponent, modulus := draw(), draw(), draw()
	return func() { new(big.Int).Exp(base, exponent, modulus) }
}

// measure times the operation that prepare returns, in turn with the yardstick.
// It reports medians of processor time, which a busy machine disturbs least.
func measure(b *testing.B, name string, prepare func() func()) {
	b.Run(name, func(b *testing.B) {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		timed := func(f func()) float64 {
			var start, end unix.Timespec
			must(0, unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &start))
			f()
			must(0, unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &end))
			return float64(end.Nano() - start.Nano())
		}
		median := func(x []float64) float64 { return slices.Sorted(slices.Values(x))[len(x)/2] }
		exp := yardstick()
		var ours, theirs []float64
		for b.Loop() {
			ours = append(ours, timed(prepare()))
			theirs = append(theirs, timed(exp))
		}
		b.ReportMetric(median(ours), "ns/op")
		b.ReportMetric(median(theirs), "ns/yardstick")
		b.ReportMetric(median(ours)/median(theirs), "yardsticks")
	})
}

func always(f func()) func() func() { return func() func() { return f } }

func BenchmarkSAKKE(b *testing.B) {
	master := must(sakke.NewMasterKey(sakke.NewMasterSecret()))
	public := must(sakke.NewPublicKey(master.Public()))
	id := bytes.Repeat([]byte{0xb0}, 32)
	rsk := must(master.Issue(id))
	ssv, data, _ := public.NewSecret(id)
	receiver := must(sakke.NewReceiverKey(public, id, rsk))
	receiver.Precompute()

	measure(b, "Decapsulate", always(func() { must(receiver.Decapsulate(data)) }))
	measure(b, "DecapsulateWithoutKeyTables", func() func() {
		fresh := must(sakke.NewReceiverKey(public, id, rsk))
		return func() { must(fresh.Decapsulate(data)) }
	})
	measure(b, "BuildKeyTables", func() func() { return must(sakke.NewReceiverKey(public, id, rsk)).Precompute })
	measure(b, "Encapsulate", func() func() {
		stranger := eccsi.NewSecret()
		return func() { must(public.Encapsulate(ssv, stranger)) }
	})
	measure(b, "EncapsulateWithoutKMSTable", func() func() {
		fresh := must(sakke.NewPublicKey(master.Public()))
		return func() { must(fresh.Encapsulate(ssv, id)) }
	})
}

func BenchmarkECCSI(b *testing.B) {
	master := must(eccsi.NewMasterKey(eccsi.NewSecret()))
	public := must(eccsi.NewPublicKey(master.Public()))
	id, message := make([]byte, 32), make([]byte, 420)
	ssk, pvt := master.Issue(id)
	signer := must(eccsi.NewSigningKey(public, id, ssk, pvt))

	measure(b, "Sign", always(func() { signer.Sign(message) }))
	measure(b, "Verify", func() func() {
		signature := signer.Sign(message)
		return func() { must(0, public.Verify(id, message, signature)) }
	})
}

func BenchmarkKeyring(b *testing.B) {
	const user = "sip:ann@example.org"
	now := time.Now()
	keyring := security.NewKeyring(user)
	must(keyring.Import(must(must(kms.NewLab("kms.example.org", kms.DefaultPeriod)).Issue(user, now, 2)), now))
	keyring.Warm(now)
	seal := func() []byte {
		now = now.Add(time.Millisecond)
		message, _, err := keyring.Seal(user, now)
		return must(message, err)
	}

	measure(b, "Seal", always(func() { seal() }))
	measure(b, "Open", func() func() {
		message := seal()
		return func() { must(keyring.Open(user, message, now)) }
	})
}
