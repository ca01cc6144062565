//go:build !purego

package sha1x8

import "testing"

func TestAGroupEqualsPlainWritesWithoutAVX512(t *testing.T) {
	defer func(had bool) { hasAVX512 = had }(hasAVX512)
	hasAVX512 = false
	TestAGroupEqualsPlainWrites(t)
}
