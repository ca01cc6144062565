package content

import (
	"crypto/sha256"
	"testing"
)

func TestAPieceFromMembersMustMatchTheirVouch(t *testing.T) {
	layout, self, data := Blob{Size: 5}.Layout(), [20]byte{1}, []byte("hello")
	right, wrong := Vouch{sha256.Sum256(data), [20]byte{2}}, Vouch{By: [20]byte{3}}
	v := NewVouches(&layout, self)
	check := func(expected ...Vouch) (bool, Vouch) {
		for _, vouch := range expected {
			v.Expect(0, vouch)
		}
		c := v.Start(0)
		c.Add(nil, data)
		return finish(t, c), v.Take(0)
	}
	if good, _ := check(wrong); good {
		t.Error("a piece passes with a vouch for other bytes")
	}
	if good, vouch := check(wrong, right); !good || vouch != right {
		t.Errorf("with the right vouch among two: %v, %v", good, vouch)
	}
	v.Expect(0, wrong)
	v.Forget(0)
	if good, vouch := check(); !good || vouch != (Vouch{right.Sum, self}) {
		t.Errorf("from the origin alone: %v, %v", good, vouch)
	}
}
