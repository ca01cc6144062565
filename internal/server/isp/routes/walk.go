package routes

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/gosnmp/gosnmp"
)

// This file reads the columns of an SNMP table to their ends. It cannot use the walk of gosnmp, which takes every
// error status for the end of the table.

// snmpBatch is how many cells one request asks for. That many AS paths mostly fit in one Ethernet frame.
const snmpBatch = 25

var errEndedEarly = errors.New("the walk ended before the table did")

// An oid is the name of a value in a MIB. Agents order them as slices.Compare does.
type oid []uint32

func parseOID(s string) (o oid) {
	for part := range strings.SplitSeq(strings.TrimPrefix(s, "."), ".") {
		n, _ := strconv.ParseUint(part, 10, 32) // It cannot fail, because gosnmp made the text from such numbers.
		o = append(o, uint32(n))
	}
	return o
}

// A column is what a walk has seen of one column of a table.
type column struct {
	root        string
	cells       int
	first, last string // the names of its first and last cell; empty if it has none
	next        string // the name that the agent gave after those; empty at the end of its MIB
}

// A walker asks one agent for many cells at a time.
type walker struct {
	client *gosnmp.GoSNMP
	batch  uint32
}

// after returns one or more of the cells that follow a name.
func (w *walker) after(name string) ([]gosnmp.SnmpPDU, error) {
	for {
		answer, err := w.client.GetBulk([]string{name}, 0, w.batch)
		if err != nil {
			return nil, withoutAddresses(err)
		}
		// An agent with no room for the answer says so, or sends no cells (RFC 3416, 4.2.3).
		tooBig := answer.Error == gosnmp.TooBig || answer.Error == gosnmp.NoError && len(answer.Variables) == 0
		switch {
		case tooBig && w.batch > 1:
			w.batch /= 2
		case tooBig:
			return nil, errors.New("the agent cannot fit one row in its answer; raise its message size")
		case answer.Error != gosnmp.NoError:
			return nil, fmt.Errorf("the agent answers %s", answer.Error)
		default:
			return answer.Variables, nil
		}
	}
}

// walk visits the cells of c to its end, starting after those that have already been seen.
func (w *walker) walk(c *column, visit func(gosnmp.SnmpPDU) error) error {
	name := c.root
	if c.cells > 0 {
		name = c.last
	}
	for previous := parseOID(name); ; name = c.last {
		cells, err := w.after(name)
		if err != nil {
			return err
		}
		for _, cell := range cells {
			current := parseOID(cell.Name)
			switch {
			case cell.Type == gosnmp.EndOfMibView:
				c.next = ""
				return nil
			case slices.Compare(current, previous) <= 0:
				return fmt.Errorf("the agent answers out of order, with %.80q", cell.Name)
			case !strings.HasPrefix(cell.Name, c.root+"."):
				c.next = cell.Name
				return nil
			case cell.Type == gosnmp.NoSuchObject || cell.Type == gosnmp.NoSuchInstance:
				return fmt.Errorf("the agent answers %s", cell.Type)
			}
			if err := visit(cell); err != nil {
				return err
			}
			if c.cells == 0 {
				c.first = cell.Name
			}
			c.cells++
			c.last, previous = cell.Name, current
		}
	}
}

// confirmEnds returns an error if the walk of any column ended before the table did. The columns
// must be in the agent's order.
//
// An agent whose subagent is slow or restarting reports no error. It goes on with whatever follows the table, and
// may have the rows again a moment later. So confirmEnds checks that each column led on to the next, and asks once
// more for what follows its last cell.
func (w *walker) confirmEnds(columns []*column) error {
	for i, c := range columns {
		for _, later := range columns[i+1:] {
			if later.cells > 0 && (c.next == "" || slices.Compare(parseOID(c.next), parseOID(later.first)) > 0) {
				return fmt.Errorf("walking %s: %w, after %d rows", c.root, errEndedEarly, c.cells)
			}
		}
		if err := w.walk(c, func(gosnmp.SnmpPDU) error { return errEndedEarly }); err != nil {
			return fmt.Errorf("walking %s: %w, after %d rows", c.root, err, c.cells)
		}
	}
	return nil
}
