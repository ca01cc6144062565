package cachemsg

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"hither/internal/core/cache"
	"hither/internal/core/dht"
	"hither/internal/wire/krpc"
)

func someHints(rng *rand.Rand) (hints []cache.Hint) {
	for range rng.IntN(MaxHints + 1) {
		hints = append(hints, cache.Hint{Hash: cache.Hash{19: byte(rng.Uint32())}, Criticality: cache.Criticality(rng.IntN(criticalityScale+1)) / criticalityScale})
	}
	return hints
}

func someLetter(rng *rand.Rand, kind Kind) Letter {
	l, b := Letter{Kind: kind, ID: rng.Uint64()}, byte(rng.Uint32())
	if kind != Hello && kind != Answer {
		l.Cookie = Cookie{1, 7: b}
	}
	switch kind {
	case Card:
		l.Key, l.Relays = Key{2, 31: b}, b%2 == 0
	case Forward:
		ip := netip.MustParseAddr([]string{"10.0.0.1", "2001:db8::1"}[b%2])
		l.Key, l.Report, l.Index = Key{2, 31: b}, SealedReport{3, 78: b}, netip.AddrPortFrom(ip, uint16(rng.Uint32()))
	case Deliver:
		l.Report, l.Network = SealedReport{3, 78: b}, string(bytes.Repeat([]byte("n"), 1+rng.IntN(64)))
	case Answer:
		l.Reply = SealedReply{4, sealedReplySize - 1: b}
	case Gossip:
		l.Hints = someHints(rng)
	default:
	}
	return l
}

func TestLettersAreReadBackThroughTheDHT(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for i := range 3000 {
		l := someLetter(rng, Hello+Kind(i)%(kinds-Hello))
		packet := krpc.Append(nil, &dht.Message{Method: dht.Notify, Transaction: dht.OpaqueOf([]byte{0}), Body: l.Encode()})
		var m dht.Message
		if err := krpc.Parse(packet, &m); err != nil || m.Method != dht.Notify || m.Fault != 0 || !krpc.IsQuery(packet) {
			t.Fatalf("%q: %v", packet, err)
		}
		if back, err := Parse(m.Body); err != nil || !reflect.DeepEqual(back, l) {
			t.Fatalf("%v\n%+v\n%+v", err, l, back)
		}
		for _, wrong := range []string{m.Body[:rng.IntN(len(m.Body))], m.Body + "x"} {
			if _, err := Parse(wrong); err == nil {
				t.Fatalf("%q passed", wrong)
			}
		}
	}
}

func TestNoLetterCausesALongerOne(t *testing.T) {
	for cause, effects := range map[Kind][]Kind{Hello: {Card}, Forward: {Hello, Deliver, Answer}, Deliver: {Answer}} {
		for _, effect := range effects {
			if sizes[effect] > sizes[cause] {
				t.Errorf("kind %d is longer than its cause %d", effect, cause)
			}
		}
	}
	// A forger sends the barest frame, and gets the fullest.
	bare := len("d1:ad2:id20:6:letter160:e1:q6:letter1:t1:x1:y1:qe") + len(dht.ID{}) + sizes[Hello]
	card := dht.Message{Method: dht.Notify, Transaction: dht.OpaqueOf([]byte{0}), Hither: true, Home: 2, Body: (&Letter{Kind: Card}).Encode()}
	if size := len(krpc.Append(nil, &card)); size > bare {
		t.Errorf("%d bytes bring %d", bare, size)
	}
}

func TestOnlyTheIndexOpensAReportAndOnlyItsSenderTheReply(t *testing.T) {
	rng, index, relay := rand.New(rand.NewPCG(1, 2)), NewSecrets(), NewSecrets()
	for range 50 {
		report := cache.Report{
			Intent: cache.Intent(rng.IntN(4)), Hash: cache.Hash([]byte("the info-hash itself")), Ticket: cache.Ticket(rng.Uint64()),
			Level: cache.Level(rng.IntN(5)), Automatic: rng.IntN(2) == 0,
		}
		sealed, askers, err := Seal(report, index.public)
		again, others, _ := Seal(report, index.public)
		if err != nil || sealed == again || bytes.Contains(sealed[:], []byte("info-hash")) {
			t.Fatalf("%q: %v", sealed, err)
		}
		opened, key, err := index.Open(&sealed)
		if err != nil || opened != report {
			t.Fatalf("%+v opens as %+v: %v", report, opened, err)
		}
		if _, _, err := relay.Open(&sealed); err == nil {
			t.Fatal("the relay can open it")
		}
		sealed[rng.IntN(len(sealed))] ^= 1 << rng.IntN(8)
		if _, _, err := index.Open(&sealed); err == nil {
			t.Fatal("the relay can change it")
		}

		reply := Reply{cache.Verdict{Criticality: 0.125, Accepted: report.Automatic}, someHints(rng)}
		answer := key.Seal(reply)
		if back, err := askers.Open(&answer); err != nil || !reflect.DeepEqual(back, reply) || answer == key.Seal(reply) {
			t.Fatalf("%+v opens as %+v: %v", reply, back, err)
		}
		if _, err := others.Open(&answer); err == nil {
			t.Fatal("the reply passes for that of another report")
		}
	}
	if _, _, err := Seal(cache.Report{}, Key{}); err == nil {
		t.Error("a key of low order is used")
	}
}

func TestACookieIsForOneAddressAndLapses(t *testing.T) {
	s, now, addr := NewSecrets(), time.Unix(1e9, 0), netip.MustParseAddr("10.0.0.1")
	c := s.Card(now, addr, &Letter{}).Cookie
	if !s.Issued(now.Add(CookieLife), addr, c) || s.Issued(now.Add(2*CookieLife), addr, c) || s.Issued(now, addr.Next(), c) || NewSecrets().Issued(now, addr, c) {
		t.Error("the cookie holds where it should not, or not where it should")
	}
}

// Whatever is read stays the same once it is written again.
func FuzzParse(f *testing.F) {
	for kind := Hello; kind < kinds; kind++ {
		l := someLetter(rand.New(rand.NewPCG(1, 2)), kind)
		f.Add(l.Encode())
	}
	f.Fuzz(func(t *testing.T, body string) {
		if l, err := Parse(body); err == nil {
			if back, err := Parse(l.Encode()); err != nil || !reflect.DeepEqual(back, l) {
				t.Fatalf("%v\n%+v\n%+v", err, l, back)
			}
		}
	})
}

// Anyone can seal to an index, and an index can seal any reply.
func FuzzSealed(f *testing.F) {
	f.Add([]byte{1, 2, 3, 200})
	f.Add([]byte{9, 255, 255, 8})
	index := NewSecrets()
	f.Fuzz(func(t *testing.T, noise []byte) {
		plain := make([]byte, sealedReplySize-nonceSize-tagSize)
		copy(plain, noise)
		sealed, key, _ := Seal(cache.Report{Intent: cache.Intent(plain[0]), Level: cache.Level(plain[1])}, index.public)
		if r, _, err := index.Open(&sealed); err == nil && (r.Intent > cache.Leave || r.Level > cache.Whole) {
			t.Fatalf("%+v passed", r)
		}
		answer := SealedReply(key.aead.Seal(nil, nil, plain, nil))
		if reply, err := key.Open(&answer); err != nil || reply.Criticality > 1 || len(reply.Hints) > MaxHints {
			t.Fatalf("%+v: %v", reply, err)
		}
	})
}

func BenchmarkOpenAndAnswer(b *testing.B) {
	index := NewSecrets()
	sealed, _, _ := Seal(cache.Report{}, index.public)
	for b.Loop() {
		_, key, _ := index.Open(&sealed)
		key.Seal(Reply{})
	}
}
