package bgp

import (
	"errors"
	"math"
	"net/netip"
	"slices"
	"time"

	gobgp "github.com/osrg/gobgp/v4/pkg/packet/bgp"
)

// The hold times that an OPEN can carry, besides zero.
const (
	MinHold = 3 * time.Second
	MaxHold = math.MaxUint16 * time.Second
)

var families = map[gobgp.Family]Family{gobgp.RF_IPv4_UC: IPv4, gobgp.RF_IPv6_UC: IPv6}

// These are the data of a NOTIFICATION that refuses an OPEN. They tell the peer what to offer instead: our
// version, or the capabilities for IPv4 and IPv6 unicast (RFC 5492).
const (
	ourVersion          = "\x00\x04"
	unicastCapabilities = "\x01\x04\x00\x01\x00\x01" + "\x01\x04\x00\x02\x00\x01"
)

// An Offer is the content of our OPEN. It asks for every path in both families.
type Offer struct {
	AS   uint32
	ID   netip.Addr // IPv4
	Hold time.Duration
}

// Terms are the parameters of a session that follow from both sides' OPEN messages.
type Terms struct {
	PeerAS   uint32
	Hold     time.Duration // Hold is zero if there are no keepalives.
	Families Family
	Dialect
	// SendsEndOfRIB says that the peer has the capability of graceful restart, by which
	// it promises to mark the end of its table in each family (RFC 4724, section 4).
	SendsEndOfRIB bool
}

// Message returns the offer as a whole message.
func (o Offer) Message() ([]byte, error) {
	narrow := uint16(asTrans)
	if o.AS <= math.MaxUint16 {
		narrow = uint16(o.AS)
	}
	capabilities := gobgp.NewOptionParameterCapability([]gobgp.ParameterCapabilityInterface{
		gobgp.NewCapMultiProtocol(gobgp.RF_IPv4_UC),
		gobgp.NewCapMultiProtocol(gobgp.RF_IPv6_UC),
		gobgp.NewCapFourOctetASNumber(o.AS),
		gobgp.NewCapExtendedMessage(),
		// Graceful restart with no families commits us to nothing, but makes routers send End-of-RIB.
		gobgp.NewCapGracefulRestart(false, false, 0, nil),
		gobgp.NewCapAddPath([]*gobgp.CapAddPathTuple{
			gobgp.NewCapAddPathTuple(gobgp.RF_IPv4_UC, gobgp.BGP_ADD_PATH_RECEIVE),
			gobgp.NewCapAddPathTuple(gobgp.RF_IPv6_UC, gobgp.BGP_ADD_PATH_RECEIVE),
		}),
		// We ignore next hops, so IPv4 routes may have IPv6 ones (RFC 8950).
		gobgp.NewCapExtendedNexthop([]*gobgp.CapExtendedNexthopTuple{gobgp.NewCapExtendedNexthopTuple(gobgp.RF_IPv4_UC, gobgp.AFI_IP6)}),
	})
	open, err := gobgp.NewBGPOpenMessage(narrow, uint16(o.Hold/time.Second), o.ID, []gobgp.OptionParameterInterface{capabilities})
	if err != nil {
		return nil, err
	}
	return open.Serialize()
}

// Agree returns the terms that follow from the body of the peer's OPEN, or a Fault.
func (o Offer) Agree(body []byte) (Terms, error) {
	var open gobgp.BGPOpen
	if err := open.DecodeFromBytes(body); err != nil {
		return Terms{}, openFault(err)
	}
	as, err := gobgp.ValidateOpenMsg(&open, 0, o.AS, o.ID)
	if err != nil {
		return Terms{}, openFault(err)
	}
	if slices.ContainsFunc(open.OptParams, isUnknown) {
		return Terms{}, Fault{Code: badParameter, Cause: "its OPEN has a parameter other than capabilities"}
	}
	t := Terms{PeerAS: as, Hold: min(o.Hold.Truncate(time.Second), time.Duration(open.HoldTime)*time.Second)}
	var multiprotocol bool
	for _, capability := range capabilitiesOf(&open) {
		switch c := capability.(type) {
		case *gobgp.CapMultiProtocol:
			multiprotocol = true
			t.Families |= families[c.CapValue]
		case *gobgp.CapFourOctetASNumber:
			t.WideAS = true
		case *gobgp.CapGracefulRestart:
			t.SendsEndOfRIB = true
		case *gobgp.CapAddPath:
			for _, tuple := range c.Tuples {
				if tuple.Mode&gobgp.BGP_ADD_PATH_SEND != 0 {
					t.AddPath |= families[tuple.Family]
				}
			}
		}
	}
	if !multiprotocol {
		t.Families = IPv4
	}
	if t.Families == 0 {
		return t, Fault{noCommonFamily, unicastCapabilities, "it offers neither IPv4 nor IPv6 unicast; enable one for this neighbour"}
	}
	return t, nil
}

func isUnknown(parameter gobgp.OptionParameterInterface) bool {
	_, known := parameter.(*gobgp.OptionParameterCapability)
	return !known
}

func capabilitiesOf(open *gobgp.BGPOpen) (all []gobgp.ParameterCapabilityInterface) {
	for _, parameter := range open.OptParams {
		if p, ok := parameter.(*gobgp.OptionParameterCapability); ok {
			all = append(all, p.Capability...)
		}
	}
	return all
}

func openFault(err error) Fault {
	fault := Fault{Code: badOpen, Cause: "its OPEN is refused: " + err.Error()}
	if known, ok := errors.AsType[*gobgp.MessageError](err); ok {
		fault.Code = Code{known.TypeCode, known.SubTypeCode}
	}
	if fault.Code == badVersion {
		fault.Data = ourVersion
	}
	return fault
}
