package blobs

import (
	"strings"
	"testing"
)

func TestARoomErrorGivesBothSizesAsPeopleReadThem(t *testing.T) {
	got := (&RoomError{Cause: TooLarge, Size: 60_000_000_000, Limit: 50_000_000}).Error()
	if !strings.Contains(got, "blob of 56 GiB") || !strings.Contains(got, "store of 48 MiB") {
		t.Error(got)
	}
}
