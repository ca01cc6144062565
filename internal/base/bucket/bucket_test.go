package bucket

import (
	"testing"
	"time"
)

func TestTheRateHoldsWhenOneItemCostsMoreThanTheBurst(t *testing.T) {
	b, spent := New(0, 100, 300*time.Millisecond), 0.0
	for now := time.Duration(0); now <= 100*time.Second; now += 100 * time.Millisecond {
		for b.Refill(now); b.Open(); spent += 250 {
			b.Spend(250)
		}
	}
	if spent < 10_000 || spent > 10_250 {
		t.Errorf("%v tokens were spent in 100 s at 100 a second", spent)
	}
}

func TestSavingsStopAtTheBurst(t *testing.T) {
	b := New(0, 100, 2*time.Second)
	b.Refill(time.Hour)
	if full := Full(0, 100, 2*time.Second); b.Tokens() != 200 || full.Tokens() != 200 {
		t.Errorf("the buckets hold %v and %v tokens, want 200", b.Tokens(), full.Tokens())
	}
}

func TestANewRateForgivesTheDebt(t *testing.T) {
	b := New(0, 1, time.Second)
	b.Spend(1e6)
	b.SetRate(100)
	if b.Refill(time.Second); !b.Open() {
		t.Errorf("the bucket is closed, with %v tokens", b.Tokens())
	}
}

func TestTheZeroBucketHasNoLimit(t *testing.T) {
	var b Bucket
	if b.Spend(1e9); !b.Open() || b.Limited() {
		t.Error("the zero bucket limits")
	}
}
