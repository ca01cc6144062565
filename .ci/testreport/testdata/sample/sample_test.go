// Package sample has a test for each way in which a test can end.
package sample

import "testing"

func TestPasses(t *testing.T) { t.Log("all is well") }

func TestSubtestSkips(t *testing.T) {
	t.Run("inner", func(t *testing.T) {
		t.Parallel()
		t.Log("found a scanner")
		t.Skip("needs a printer")
	})
}

func TestFails(t *testing.T) { t.Error("the answer is wrong") }

func TestPanicsElsewhere(t *testing.T) {
	go func() { panic("the goroutine broke") }()
	<-t.Context().Done()
}
