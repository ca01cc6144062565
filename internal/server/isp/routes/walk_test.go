package routes

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gosnmp/gosnmp"
)

// These tests script an agent, since no real one fails on demand. The tests in e2e use snmpd.

const (
	agentRoutes = 100
	// beyondBGP is what an agent has after the BGP4-MIB.
	beyondBGP = ".1.3.6.1.2.1.16.1.0"
)

// A fault changes the answer to a request for the cells after a name.
type fault func(asked string, repetitions uint32, answer *gosnmp.SnmpPacket)

func cellName(column string, route int) string {
	return fmt.Sprintf("%s.11.%d.0.0.16.192.0.2.1", column, route)
}

func agentCells() (cells []gosnmp.SnmpPDU) {
	for route := range agentRoutes {
		cells = append(cells, gosnmp.SnmpPDU{Name: cellName(columnPath, route), Type: gosnmp.OctetString, Value: []byte{2, 1, 0, 7}})
		for column, value := range map[string]int{columnMED: absent, columnPref: 200, columnCalcPref: 200, columnBest: isBest} {
			cells = append(cells, gosnmp.SnmpPDU{Name: cellName(column, route), Type: gosnmp.Integer, Value: value})
		}
	}
	slices.SortFunc(cells, func(a, b gosnmp.SnmpPDU) int { return slices.Compare(parseOID(a.Name), parseOID(b.Name)) })
	return cells
}

// startAgent serves the cells over version 2c, with whichever fault is current.
func startAgent(t *testing.T, cells []gosnmp.SnmpPDU, current *atomic.Pointer[fault]) netip.AddrPort {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	check(t, err)
	var serving sync.WaitGroup
	t.Cleanup(func() {
		conn.Close()
		serving.Wait()
	})
	serving.Go(func() {
		for buffer := make([]byte, 1500); ; {
			n, from, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			request, err := (&gosnmp.GoSNMP{Version: gosnmp.Version2c}).SnmpDecodePacket(buffer[:n])
			if err != nil {
				t.Error(err)
				return
			}
			reply, err := answerRequest(request, cells, current.Load()).MarshalMsg()
			if err != nil {
				t.Error(err)
			}
			_, _ = conn.WriteTo(reply, from)
		}
	})
	return netip.MustParseAddrPort(conn.LocalAddr().String())
}

func answerRequest(request *gosnmp.SnmpPacket, cells []gosnmp.SnmpPDU, f *fault) *gosnmp.SnmpPacket {
	answer := &gosnmp.SnmpPacket{Version: request.Version, Community: request.Community, PDUType: gosnmp.GetResponse, RequestID: request.RequestID}
	asked := request.Variables[0].Name
	if request.PDUType == gosnmp.GetRequest {
		answer.Variables = []gosnmp.SnmpPDU{{Name: asked, Type: gosnmp.Integer, Value: 64500}}
		return answer
	}
	for _, cell := range cells {
		if len(answer.Variables) < int(request.MaxRepetitions) && slices.Compare(parseOID(cell.Name), parseOID(asked)) > 0 {
			answer.Variables = append(answer.Variables, cell)
		}
	}
	if len(answer.Variables) < int(request.MaxRepetitions) {
		answer.Variables = append(answer.Variables, gosnmp.SnmpPDU{Name: asked, Type: gosnmp.EndOfMibView})
	}
	if f != nil {
		(*f)(asked, request.MaxRepetitions, answer)
	}
	return answer
}

func walkWith(t *testing.T, cells []gosnmp.SnmpPDU, f fault) (*table, error) {
	var current atomic.Pointer[fault]
	if f != nil {
		current.Store(&f)
	}
	return walkAgent(Poller{Community: "public"}.client(t.Context(), startAgent(t, cells, &current)))
}

// midway applies a change to the answer that follows the first batch of a column, that many times.
func midway(column string, times int, change func(asked string, answer *gosnmp.SnmpPacket)) fault {
	return func(asked string, _ uint32, answer *gosnmp.SnmpPacket) {
		if asked == cellName(column, snmpBatch-1) && times > 0 {
			times--
			change(asked, answer)
		}
	}
}

func failWith(status gosnmp.SNMPError) func(string, *gosnmp.SnmpPacket) {
	return func(asked string, answer *gosnmp.SnmpPacket) {
		answer.Error, answer.ErrorIndex, answer.Variables = status, 1, []gosnmp.SnmpPDU{{Name: asked, Type: gosnmp.Null}}
	}
}

func TestAWalkThatEndsEarlyGivesNoTable(t *testing.T) {
	const always = 1000
	only := func(name string, kind gosnmp.Asn1BER) func(string, *gosnmp.SnmpPacket) {
		return func(asked string, answer *gosnmp.SnmpPacket) {
			if name != "" {
				asked = name
			}
			answer.Variables = []gosnmp.SnmpPDU{{Name: asked, Type: kind}}
		}
	}
	endings := map[string]func(string, *gosnmp.SnmpPacket){
		"the end of the MIB":  only("", gosnmp.EndOfMibView),
		"no such instance":    only("", gosnmp.NoSuchInstance),
		"another MIB":         only(beyondBGP, gosnmp.Null),
		"an earlier row":      only(cellName(columnPath, 0), gosnmp.Null),
		"the start of a MIB ": only(".1.3.6.1.2.1.1.1.0", gosnmp.Null),
	}
	cells := agentCells()
	for _, column := range []string{columnPath, columnMED, columnPref, columnCalcPref, columnBest} {
		faults := map[string]fault{
			"no cells":        midway(column, always, func(_ string, answer *gosnmp.SnmpPacket) { answer.Variables = nil }),
			"the next column": midway(column, always, func(_ string, answer *gosnmp.SnmpPacket) { answer.Variables[0].Name = column[:len(column)-1] + "9.0" }),
			"genErr":          midway(column, always, failWith(gosnmp.GenErr)),
		}
		for name, ending := range endings {
			faults[name], faults[name+", once"] = midway(column, always, ending), midway(column, 1, ending)
		}
		for name, f := range faults {
			if table, err := walkWith(t, cells, f); err == nil {
				t.Errorf("%s in %s gives %d routes", name, column, table.size())
			}
		}
	}
	for status := gosnmp.TooBig; status <= gosnmp.InconsistentName; status++ {
		if _, err := walkWith(t, cells, midway(columnPath, always, failWith(status))); err == nil {
			t.Errorf("%s gives a table", status)
		}
	}
	if _, err := walkWith(t, nil, nil); err == nil || !strings.Contains(err.Error(), "no routes") {
		t.Errorf("an agent that hides the table gives %v", err)
	}
}

func TestUnusualAgentsGiveTheWholeTable(t *testing.T) {
	without := func(gone func(name string) bool) []gosnmp.SnmpPDU {
		return slices.DeleteFunc(agentCells(), func(cell gosnmp.SnmpPDU) bool { return gone(cell.Name) })
	}
	for name, c := range map[string]struct {
		cells []gosnmp.SnmpPDU
		fault fault
	}{
		"more follows":    {cells: append(agentCells(), gosnmp.SnmpPDU{Name: beyondBGP, Type: gosnmp.Integer, Value: 1})},
		"a column absent": {cells: without(func(name string) bool { return strings.HasPrefix(name, columnCalcPref+".") })},
		"cells absent": {cells: without(func(name string) bool {
			return name == cellName(columnMED, 3) || name == cellName(columnMED, agentRoutes-1)
		})},
		"small messages": {agentCells(), func(asked string, repetitions uint32, answer *gosnmp.SnmpPacket) {
			if repetitions > 4 {
				failWith(gosnmp.TooBig)(asked, answer)
			}
		}},
	} {
		if table, err := walkWith(t, c.cells, c.fault); err != nil || table.size() != agentRoutes {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAFailedWalkKeepsTheTableAndSaysSo(t *testing.T) {
	var current atomic.Pointer[fault]
	cfg, _ := logged(Config{})
	s, agent := open(t, cfg), startAgent(t, agentCells(), &current)
	s.install(s.view.Load().rater, s.planSources(Config{SNMP: SNMP{[]netip.AddrPort{agent}, Poller{Interval: time.Millisecond}}}, nil, nil))
	check(t, s.Wait(t.Context()))
	current.Store(new(midway(columnPath, 1<<30, failWith(gosnmp.GenErr))))
	for deadline := time.Now().Add(time.Minute); s.Status()[0].Up; {
		if time.Now().After(deadline) {
			t.Fatal("the failed walks were never reported")
		}
		if status := s.Status()[0]; status.Routes != agentRoutes {
			t.Fatalf("got %+v", status)
		}
		time.Sleep(time.Millisecond)
	}
	if status := s.Status()[0]; status.Routes != agentRoutes || !strings.Contains(status.Err.Error(), "GenErr") {
		t.Errorf("got %+v", status)
	}
	expect(t, s, "11.99.0.1", "20098")
}
