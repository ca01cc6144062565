package fleetmsg

import (
	"encoding/binary"
	"io"
	"time"

	"hither/internal/core/meeting"
)

// A Purpose is the first byte of a stream on a link.
type Purpose byte

// These are the purposes.
const (
	// Transfer is followed by a content's ID, and then by the peer protocol.
	Transfer Purpose = iota + 1
	// Membership carries an exchange of hashicorp/memberlist.
	Membership
	// Lookup carries a [Question], and then frames that start with a [Step].
	Lookup
	// Rekey carries a [Hello] with new proofs.
	Rekey
)

// WriteFrame writes the parts as one frame, after their length in four bytes.
func WriteFrame(w io.Writer, parts ...[]byte) error {
	frame := make([]byte, 4)
	for _, part := range parts {
		frame = append(frame, part...)
	}
	binary.BigEndian.PutUint32(frame, uint32(len(frame)-4))
	_, err := w.Write(frame)
	return err
}

// ReadFrame reads a frame of at most limit bytes, and nothing beyond it.
func ReadFrame(r io.Reader, limit int) ([]byte, error) {
	var header [4]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, err
	}
	length := binary.BigEndian.Uint32(header[:])
	if int64(length) > int64(limit) {
		return nil, ErrMalformed
	}
	frame := make([]byte, length)
	_, err := io.ReadFull(r, frame)
	return frame, err
}

// A Proof shows that one end of one link holds a key.
type Proof [16]byte

// MaxOthers is the most members that a Hello lists, and MaxHello its greatest length.
const (
	MaxOthers = 255
	MaxHello  = 128 << 10
)

// A Hello is the first frame from each end of a link.
type Hello struct {
	// From has no address if the sender is a visitor, which only examines the fleet.
	From   meeting.Member
	Proofs []Proof // There is one for each of the sender's keys.
	// A visitor is told how many members there are, and of some of them.
	Members int
	Others  []meeting.Member
}

// Append appends the encoded hello.
func (h Hello) Append(b []byte) []byte {
	b = append(AppendMember(b, h.From), byte(len(h.Proofs)))
	for _, proof := range h.Proofs {
		b = append(b, proof[:]...)
	}
	b = append(binary.BigEndian.AppendUint32(b, uint32(h.Members)), byte(len(h.Others)))
	for _, m := range h.Others {
		b = AppendMember(b, m)
	}
	return b
}

// ParseHello reads a hello. Later versions may add to it, so what follows is ignored.
func ParseHello(b []byte) (Hello, error) {
	r := reader{rest: b}
	h := Hello{From: r.member()}
	for range r.byte() {
		h.Proofs = append(h.Proofs, Proof(r.bytes(len(Proof{}))))
	}
	h.Members = int(binary.BigEndian.Uint32(r.bytes(4)))
	for range r.byte() {
		h.Others = append(h.Others, r.member())
	}
	return h, r.err
}

// QuestionLength is the length of an encoded Question.
const QuestionLength = len(meeting.Key{}) + 8

// A Question asks the coordinator of a key for the result of a lookup.
type Question struct {
	Key    meeting.Key
	MaxAge time.Duration
}

// Append appends the encoded question.
func (q Question) Append(b []byte) []byte {
	return binary.BigEndian.AppendUint64(append(b, q.Key[:]...), uint64(q.MaxAge))
}

// ParseQuestion reads a question.
func ParseQuestion(b []byte) (Question, error) {
	r := reader{rest: b}
	q := Question{Key: r.id(), MaxAge: time.Duration(binary.BigEndian.Uint64(r.bytes(8)))}
	return q, r.err
}

// A Step is the first byte of each frame that follows a Question. Either end reports a failure by closing the stream.
type Step byte

// These are the steps.
const (
	// Wait shows that the coordinator is alive.
	Wait Step = iota + 1
	// Run tells the asker to make the lookup, and to send its Result.
	Run
	// Result is followed by the lookup's bytes.
	Result
)
