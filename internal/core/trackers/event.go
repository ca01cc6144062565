package trackers

// This file decides which event an announce carries, so that a tracker which refuses one
// event still hears from us.

// maxCompletionRounds is how many regular announces offer a completion to a tracker that refuses it. There are
// two because the first refusal may have a temporary reason, such as the tracker's minimum interval.
const maxCompletionRounds = 2

// retries lists, for the event that a tracker is owed, the events to send in turn while it
// refuses. The owed one is sent twice, because most refusals have nothing to do with it.
// A plain announce suits a tracker that objects to the event, and a new start suits one
// that has forgotten us.
var retries = map[Event][]Event{
	Started:   {Started, Started, None},
	None:      {None, None, Started},
	Completed: {Completed, Completed, None, Started},
}

// owed returns the event that the tracker has yet to hear.
func (t *tracker) owed(complete bool) Event {
	switch {
	case !t.started:
		return Started
	case t.leeching && complete:
		return Completed
	default:
		return None
	}
}

// nextEvent returns the event of the next announce. Paused is only advice, and many
// trackers do not know it, so the retry after any failure goes without it.
func (t *tracker) nextEvent(complete, partial bool) Event {
	inTurn := retries[t.owed(complete)]
	event := inTurn[t.refusals%len(inTurn)]
	if event == None && partial && t.started && !t.refusesPaused && !t.retrying {
		return Paused
	}
	return event
}

// optional reports whether a tracker can serve us without ever accepting the event.
func (e Event) optional() bool { return e == Completed || e == Paused }
