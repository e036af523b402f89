package csk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"testing"

	pion "github.com/pion/srtp/v3"

	"github.com/mcptt-go/mcptt/internal/testenv/draw"
	"github.com/mcptt-go/mcptt/media"
)

func floorRequest(ssrc uint32) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x80, 204, 0, 3}, ssrc), "MCPT\x00\x02\x05\x00"...)
}

func ends() (client, server *Holder) {
	client, server = new(Holder), &Holder{AtServer: true}
	key := Draw()
	client.Use(key)
	server.Use(key)
	return client, server
}

func TestOnlyThePeersPacketOpensAndOnlyOnce(t *testing.T) {
	client, server := ends()
	stranger, _ := ends()
	own := must(client.Protect(nil, floorRequest(7)))
	late, first := must(server.Protect(nil, floorRequest(7))), must(server.Protect(nil, floorRequest(7)))
	same(t, "the first", must(client.Unprotect(nil, first)), floorRequest(7))
	for i := range late {
		altered := slices.Clone(late)
		altered[i] ^= 0x80
		if _, err := client.Unprotect(nil, altered); !errors.Is(err, media.ErrUnauthentic) {
			t.Errorf("with octet %d altered: %v", i, err)
		}
	}
	same(t, "one that was overtaken", must(client.Unprotect(nil, late)), floorRequest(7))
	room := make([]byte, 0, 64)
	for want, datagram := range map[error][]byte{
		errReplayed: first, errReflected: own, ErrUnknownKey: must(stranger.Protect(nil, floorRequest(7))),
		ErrClear: append(floorRequest(7), first[8:]...), errForged: slices.Concat(first[:7], []byte{8}, first[8:]),
	} {
		var err error
		if allocations := testing.AllocsPerRun(10, func() { _, err = client.Unprotect(room, datagram) }); !errors.Is(err, want) || allocations > 0 {
			t.Errorf("%v with %v allocations, want %v", err, allocations, want)
		}
	}
	if len(client.current.windows) != 1 {
		t.Errorf("%d SSRCs are remembered", len(client.current.windows))
	}
	if _, err := new(Holder).Protect(nil, floorRequest(7)); !errors.Is(err, ErrNoKey) {
		t.Errorf("with no key: %v", err)
	}
}

func TestThePeersUseOfAnOfferedKeyConfirmsIt(t *testing.T) {
	client, server := ends()
	underOld := must(server.Protect(nil, floorRequest(7)))
	unanswered, latest := Draw(), Draw()
	client.Offer(unanswered)
	client.Offer(latest)
	server.Use(unanswered)
	must(client.Unprotect(nil, must(server.Protect(nil, floorRequest(7)))))
	must(client.Unprotect(nil, underOld))
	if client.Current() != unanswered {
		t.Errorf("sending under %v, and the server under %v", client.Current(), unanswered)
	}
	if client.Confirm(latest); client.Current() != latest {
		t.Error("a later offer did not stand")
	}

	overtaken, downloaded := Draw(), Draw()
	client.Offer(overtaken)
	client.Use(downloaded)
	if client.Confirm(overtaken); client.Current() != downloaded {
		t.Error("the late answer to an upload displaced the server's key")
	}
}

func TestAKeyWearsOutBeforeItMeetsALimit(t *testing.T) {
	client, server := ends()
	for ssrc := range uint32(maxSSRCs + 1) {
		_, err := client.Unprotect(nil, must(server.Protect(nil, floorRequest(ssrc))))
		if errors.Is(err, errCrowded) != (ssrc == maxSSRCs) || client.Worn() != (ssrc+1 >= wornSSRCs) {
			t.Fatalf("SSRC %d: %v, worn %v", ssrc, err, client.Worn())
		}
	}
	must(client.Unprotect(nil, must(server.Protect(nil, floorRequest(0)))))

	client.Use(Draw())
	must(client.Protect(nil, floorRequest(7)))
	client.indexes.next = client.indexes.end - 1
	if last := must(client.Protect(nil, floorRequest(7))); !client.Worn() || !bytes.Contains(last, []byte{0xff, 0xff, 0xff, 0xff}) {
		t.Errorf("the last packet is %x, worn %v", last, client.Worn())
	}
	downloaded := Draw()
	downloaded.Downloaded = true // and so perhaps one that we have sent under
	client.Use(downloaded)
	if _, err := client.Protect(nil, floorRequest(7)); !errors.Is(err, errSpent) {
		t.Errorf("past the last index: %v", err)
	}
	client.Use(Draw())
	if _, err := client.Protect(nil, floorRequest(7)); err != nil || client.Worn() {
		t.Errorf("under a new key of our own: %v, worn %v", err, client.Worn())
	}
}

// The server here is pion's SRTCP, which counts from 1 for each SSRC. It sends under the
// very SSRCs that it has the client use, and brings old keys back.
func TestNoNonceRepeatsWhateverSSRCsTheServerPicks(t *testing.T) {
	draw.Each(t, 30, func(s draw.Source) {
		type nonce struct {
			key         ID
			ssrc, index uint32
		}
		used := map[nonce]bool{}
		record := func(datagram []byte) []byte {
			n := nonce{keyOf(datagram), binary.BigEndian.Uint32(datagram[4:]), binary.BigEndian.Uint32(datagram[len(datagram)-8:])}
			if used[n] {
				t.Fatalf("%+v is used twice", n)
			}
			used[n] = true
			return datagram
		}
		var (
			client         *Holder
			keys           []*Key
			sends, listens *pion.Context
		)
		mki := func(k *Key) []byte { return binary.BigEndian.AppendUint32(nil, uint32(k.ID)) }
		newKey := func(downloaded bool) {
			key := Draw()
			master, salt := key.MasterKey()
			key.Downloaded, keys = downloaded, append(keys, key)
			client.Use(key)
			for _, context := range []**pion.Context{&sends, &listens} {
				if len(keys) == 1 {
					*context = must(pion.CreateContext(master[:], salt[:], pion.ProtectionProfileAeadAes128Gcm, pion.MasterKeyIndicator(mki(key)), pion.SRTCPReplayProtection(64)))
				} else if err := errors.Join((*context).AddCipherForMKI(mki(key), master[:], salt[:]), (*context).SetSendMKI(mki(key))); err != nil {
					t.Fatal(err)
				}
			}
		}
		for step := range 400 {
			switch packet, what := floorRequest(draw.Between[uint32](s, 1, 3)), s.IntN(40); {
			case step == 0 || what == 0: // the client starts, and uploads
				client, keys = new(Holder), nil
				newKey(false)
			case what < 3:
				newKey(s.Bool())
			case what == 3:
				old := draw.OneOf(s, keys...)
				client.Use(&Key{ID: old.ID, Downloaded: true, secret: old.secret, rand: old.rand})
				if err := sends.SetSendMKI(mki(old)); err != nil {
					t.Fatal(err)
				}
			case what < 22:
				same(t, "ours", must(listens.DecryptRTCP(nil, record(must(client.Protect(nil, packet))), nil)), packet)
			default:
				same(t, "the server's", must(client.Unprotect(nil, record(must(sends.EncryptRTCP(nil, packet, nil))))), packet)
			}
		}
	})
}

func FuzzUnprotect(f *testing.F) {
	key := NewKey(0x2ddd5bf0, [16]byte{1}, make([]byte, 16))
	server := Holder{indexes: indexes{0, 0, serverBase}}
	server.Use(key)
	genuine := must(server.Protect(nil, floorRequest(7)))
	for _, seed := range [][]byte{nil, floorRequest(7), genuine, genuine[8:], genuine[:31]} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		var client Holder
		client.Use(key)
		if _, err := client.Unprotect(nil, datagram); (err == nil) != bytes.Equal(datagram, genuine) {
			t.Errorf("%x: %v", datagram, err)
		}
	})
}
