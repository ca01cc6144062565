package serve

import (
	"slices"
	"testing"
	"time"
)

func TestAWarningIsDueOnceAMinute(t *testing.T) {
	var timer WarningTimer
	var due []int64
	for second := int64(1000); second < 1150; second++ {
		if timer.Due(time.Unix(second, 0)) {
			due = append(due, second)
		}
	}
	if want := []int64{1000, 1060, 1120}; !slices.Equal(due, want) {
		t.Errorf("it was due at %v, want %v", due, want)
	}
}
