package daemon

import "testing"

func TestASubscriberThatFallsBehindIsCutOffAlone(t *testing.T) {
	var hub eventHub
	slow, _ := hub.subscribe()
	prompt, cancel := hub.subscribe()
	for range maxBacklog + 1 {
		hub.publish(Event{})
		if _, open := <-prompt; !open {
			t.Fatal("the prompt subscriber was cut off")
		}
	}
	received := 0
	for range slow {
		received++
	}
	cancel()
	if received != maxBacklog || hub.hasSubscribers() {
		t.Errorf("the slow subscriber got %d events", received)
	}
}
