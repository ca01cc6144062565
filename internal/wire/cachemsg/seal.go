package cachemsg

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/hmac"
	"crypto/hpke"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"hither/internal/core/cache"
)

// This file seals a report to an index with HPKE (RFC 9180), and the reply under a key
// that both sides export from that.

const (
	reportLabel, replyLabel = "hither report 1", "hither reply 1"

	keySize, nonceSize, tagSize = 16, 12, 16
	reportSize                  = 3 + len(cache.Hash{}) + 8
	sealedReplySize             = nonceSize + 1 + 2 + hintsSize + tagSize

	// CookieLife is the least time for which a cookie is valid. It is valid for at most twice as long.
	CookieLife = 10 * time.Minute
)

// A SealedReport can be read by one index alone.
type SealedReport [len(Key{}) + reportSize + tagSize]byte

// A SealedReply can be read by the sender of one report alone.
type SealedReply [sealedReplySize]byte

// A Reply is an index's answer to a report.
type Reply struct {
	cache.Verdict
	Hints []cache.Hint
}

var kem = hpke.DHKEM(ecdh.X25519())

// A ReplyKey seals or opens the reply to one report. Its nonces are random, since a relay may deliver a
// report twice.
type ReplyKey struct{ aead cipher.AEAD }

func newReplyKey(secret []byte, err error) (ReplyKey, error) {
	if err != nil {
		return ReplyKey{}, err
	}
	block, err := aes.NewCipher(secret)
	if err != nil {
		return ReplyKey{}, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	return ReplyKey{aead}, err
}

// Seal seals a report to the index that has the key.
func Seal(r cache.Report, to Key) (SealedReport, ReplyKey, error) {
	var (
		enc, sealed []byte
		sender      *hpke.Sender
	)
	public, err := kem.NewPublicKey(to[:])
	if err == nil {
		enc, sender, err = hpke.NewSender(public, hpke.HKDFSHA256(), hpke.AES128GCM(), []byte(reportLabel))
	}
	if err == nil {
		plain := append([]byte{byte(r.Intent), byte(r.Level), flag(r.Automatic)}, r.Hash[:]...)
		sealed, err = sender.Seal(nil, be.AppendUint64(plain, uint64(r.Ticket)))
	}
	if err != nil {
		return SealedReport{}, ReplyKey{}, fmt.Errorf("cannot seal a report to the index's key: %w", err)
	}
	key, err := newReplyKey(sender.Export(replyLabel, keySize))
	return SealedReport(append(enc, sealed...)), key, err
}

// Seal seals a reply.
func (k ReplyKey) Seal(r Reply) SealedReply {
	plain := appendHints(appendCriticality([]byte{flag(r.Accepted)}, r.Criticality), r.Hints)
	return SealedReply(k.aead.Seal(nil, nil, plain, nil))
}

// Open fails unless the index sealed the reply.
func (k ReplyKey) Open(sealed *SealedReply) (r Reply, err error) {
	plain, err := k.aead.Open(nil, nil, sealed[:], nil)
	if err != nil {
		return r, fmt.Errorf("cannot open the index's reply: %w", err)
	}
	c := cursor(plain)
	r.Accepted, r.Criticality, r.Hints = c.take(1)[0] != 0, c.criticality(), c.hints()
	return r, nil
}

// Secrets holds the private key and the cookie secret of a receiver of letters. They never leave its
// process, and are safe for concurrent use.
type Secrets struct {
	private hpke.PrivateKey
	public  Key
	cookies [32]byte
}

// NewSecrets returns random secrets.
func NewSecrets() *Secrets {
	s := new(Secrets)
	var seed [32]byte
	rand.Read(seed[:])
	rand.Read(s.cookies[:])
	s.private, _ = kem.NewPrivateKey(seed[:]) // Any 32 bytes are a valid key.
	s.public = Key(s.private.PublicKey().Bytes())
	return s
}

// Card answers a Hello.
func (s *Secrets) Card(now time.Time, to netip.Addr, hello *Letter) Letter {
	return Letter{Kind: Card, ID: hello.ID, Cookie: s.cookie(now, to), Key: s.public}
}

func (s *Secrets) cookie(now time.Time, addr netip.Addr) Cookie {
	mac, ip := hmac.New(sha256.New, s.cookies[:]), addr.As16()
	mac.Write(be.AppendUint64(ip[:], uint64(now.Unix()/int64(CookieLife/time.Second))))
	return Cookie(mac.Sum(nil))
}

// Issued reports whether a cookie was lately given to that address.
func (s *Secrets) Issued(now time.Time, to netip.Addr, c Cookie) bool {
	fresh, old := s.cookie(now, to), s.cookie(now.Add(-CookieLife), to)
	return hmac.Equal(c[:], fresh[:]) || hmac.Equal(c[:], old[:])
}

var errReport = errors.New("the report has no known intent and level")

// Open reads a report that was sealed to our key.
func (s *Secrets) Open(sealed *SealedReport) (cache.Report, ReplyKey, error) {
	var c cursor
	recipient, err := hpke.NewRecipient(sealed[:len(Key{})], s.private, hpke.HKDFSHA256(), hpke.AES128GCM(), []byte(reportLabel))
	if err == nil {
		c, err = recipient.Open(nil, sealed[len(Key{}):])
	}
	if err != nil {
		return cache.Report{}, ReplyKey{}, fmt.Errorf("cannot open the report: %w", err)
	}
	head := c.take(3)
	r := cache.Report{Intent: cache.Intent(head[0]), Level: cache.Level(head[1]), Automatic: head[2] != 0}
	if r.Intent > cache.Leave || r.Level > cache.Whole {
		return cache.Report{}, ReplyKey{}, errReport
	}
	r.Hash, r.Ticket = cache.Hash(c.take(len(r.Hash))), cache.Ticket(be.Uint64(c.take(8)))
	key, err := newReplyKey(recipient.Export(replyLabel, keySize))
	return r, key, err
}
