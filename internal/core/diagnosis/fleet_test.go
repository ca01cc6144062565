package diagnosis

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"hither/internal/core/place"
)

func TestFleetFindings(t *testing.T) {
	good := Visit{Addr: netip.MustParseAddrPort("10.0.0.2:6881"), Reach: Linked, UDP: true, Place: place.Place{Network: "aws"}}
	with := func(change func(*Visit)) Visit {
		v := good
		change(&v)
		return v
	}
	deadJoin := Visit{Join: "seed:6881", Reach: NoAnswer}
	for want, fleet := range map[string]Fleet{
		"":                            {Visits: []Visit{deadJoin, with(func(v *Visit) { v.Join = deadJoin.Join })}},
		"problem fleet-key":           {KeyErr: errors.New("it has no secret")},
		"advice fleet-key-exposed":    {KeyExposed: true, Visits: []Visit{good}},
		"advice fleet-refused":        {Refused: good.Addr.Addr(), Visits: []Visit{good}},
		"advice fleet-alone":          {},
		"problem join-failed":         {Visits: []Visit{deadJoin, deadJoin}},
		"advice join-failed":          {Visits: []Visit{deadJoin, good}},
		"problem members-unreachable": {Visits: []Visit{with(func(v *Visit) { v.Reach = NoAnswer })}},
		"problem members-no-udp":      {Visits: []Visit{with(func(v *Visit) { v.UDP = false })}},
		"advice members-unplaced":     {Visits: []Visit{with(func(v *Visit) { v.Place = place.Place{} })}},
	} {
		var r Report
		r.judgeFleet(Facts{Fleet: &fleet})
		var got []string
		for _, f := range r.Findings {
			got = append(got, string(f.Severity), f.Code)
			if f.Fix == "" {
				t.Errorf("%s has no fix", f.Code)
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
