package sbi

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/netip"
	"strconv"
	"time"

	"example.com/iopsgw/internal/wire/tmgi"
)

// The collections of Nmbsmf_TMGI and Nmbsmf_MBSSession (TS 29.532 6.1.3, 6.2.3).
const (
	TMGIs            = "/nmbsmf-tmgi/v1/tmgi"
	MBSSessions      = "/nmbsmf-mbssession/v1/mbs-sessions"
	MBSSubscriptions = MBSSessions + "/subscriptions"
)

// Broadcast is the type of every service and session here.
const Broadcast = "BROADCAST"

// Events of an MBS session, and the delivery status that ends one.
const (
	TMGIExpiry          = "MBS_REL_TMGI_EXPIRY"
	DeliveryStatus      = "BROADCAST_DELIVERY_STATUS"
	IngressTunnelChange = "INGRESS_TUNNEL_ADD_CHANGE"
	Terminated          = "TERMINATED"
)

// PLMNID is a network's identity.
type PLMNID struct {
	MCC string `json:"mcc"`
	MNC string `json:"mnc"`
}

// NewPLMNID spells out p.
func NewPLMNID(p tmgi.PLMN) PLMNID { return PLMNID{p.MCC(), p.MNC()} }

// TMGI is a tmgi.TMGI in its JSON form.
type TMGI tmgi.TMGI

type tmgiObject struct {
	Service string `json:"mbsServiceId"`
	PLMN    PLMNID `json:"plmnId"`
}

// MarshalJSON implements json.Marshaler.
func (t TMGI) MarshalJSON() ([]byte, error) {
	id := tmgi.TMGI(t)
	return json.Marshal(tmgiObject{fmt.Sprintf("%06X", id.Service()), NewPLMNID(id.PLMN())})
}

// UnmarshalJSON implements json.Unmarshaler.
func (t *TMGI) UnmarshalJSON(b []byte) error {
	var o tmgiObject
	if err := json.Unmarshal(b, &o); err != nil {
		return err
	}
	service, err := strconv.ParseUint(o.Service, 16, 24)
	if err != nil || len(o.Service) != 6 {
		return fmt.Errorf("mbsServiceId %.40q is not 6 hexadecimal digits", o.Service)
	}
	network, err := tmgi.ParsePLMN(o.PLMN.MCC + o.PLMN.MNC)
	if err != nil || len(o.PLMN.MCC) != 3 {
		return fmt.Errorf("plmnId %.10q-%.10q is not an MCC and an MNC", o.PLMN.MCC, o.PLMN.MNC)
	}
	*t = TMGI(tmgi.New(uint32(service), network))
	return nil
}

// TMGIAllocate asks for a number of new TMGIs, or refreshes a list of them.
type TMGIAllocate struct {
	Number int    `json:"tmgiNumber,omitempty"`
	List   []TMGI `json:"tmgiList,omitempty"`
}

// TMGIAllocated answers TMGIAllocate.
type TMGIAllocated struct {
	List    []TMGI    `json:"tmgiList"`
	Expires time.Time `json:"expirationTime"`
}

// MBSSessionData is CreateReqData and CreateRspData.
type MBSSessionData struct {
	Session MBSSession `json:"mbsSession"`
}

// MBSSession is MbsSession of TS 29.571.
type MBSSession struct {
	ID          *MBSSessionID   `json:"mbsSessionId,omitempty"`
	ServiceType string          `json:"serviceType,omitempty"`
	WantTunnel  bool            `json:"ingressTunAddrReq,omitempty"`
	Tunnels     []TunnelAddress `json:"ingressTunAddr,omitempty"`
	SSM         *SSM            `json:"ssm,omitempty"`
	Area        *MBSServiceArea `json:"mbsServiceArea,omitempty"`
	DNN         string          `json:"dnn,omitempty"`
	Slice       *Slice          `json:"snssai,omitempty"`
	Service     *MBSServiceInfo `json:"mbsServInfo,omitempty"`
}

// MBSSessionID names a broadcast session.
type MBSSessionID struct {
	TMGI TMGI `json:"tmgi,omitzero"`
	SSM  *SSM `json:"ssm,omitempty"`
}

// SSM is a source-specific multicast address.
type SSM struct {
	Source IPAddr `json:"sourceIpAddr"`
	Group  IPAddr `json:"destIpAddr"`
}

// NewSSM names the packets from source to group.
func NewSSM(source, group netip.Addr) *SSM { return &SSM{newIPAddr(source), newIPAddr(group)} }

// IPAddr has either address, or in a TunnelAddress perhaps both.
type IPAddr struct {
	IPv4 netip.Addr `json:"ipv4Addr,omitzero"`
	IPv6 netip.Addr `json:"ipv6Addr,omitzero"`
}

func newIPAddr(a netip.Addr) IPAddr {
	if a = a.Unmap().WithZone(""); a.Is4() {
		return IPAddr{IPv4: a}
	}
	return IPAddr{IPv6: a}
}

// Addr prefers IPv4.
func (a IPAddr) Addr() netip.Addr { return cmp.Or(a.IPv4, a.IPv6).Unmap() }

// TunnelAddress is one end of a UDP tunnel.
type TunnelAddress struct {
	IPAddr
	Port uint16 `json:"portNumber"`
}

// NewTunnelAddress spells out a.
func NewTunnelAddress(a netip.AddrPort) TunnelAddress {
	return TunnelAddress{newIPAddr(a.Addr()), a.Port()}
}

// AddrPort prefers IPv4.
func (a TunnelAddress) AddrPort() netip.AddrPort { return netip.AddrPortFrom(a.Addr(), a.Port) }

// MBSServiceArea is where a session is broadcast.
type MBSServiceArea struct {
	TAIs []TAI `json:"taiList"`
}

// TAI is a tracking area. Its code is six hexadecimal digits.
type TAI struct {
	PLMN PLMNID `json:"plmnId"`
	TAC  string `json:"tac"`
}

// Slice is an S-NSSAI.
type Slice struct {
	SST uint8  `json:"sst"`
	SD  string `json:"sd,omitempty"`
}

// MBSServiceInfo holds media components, keyed by their numbers.
type MBSServiceInfo struct {
	Components map[string]MBSMediaComponent `json:"mbsMediaComps"`
}

// MBSMediaComponent is MbsMediaComp.
type MBSMediaComponent struct {
	Number int     `json:"mbsMedCompNum"`
	QoS    *MBSQoS `json:"mbsQoSReq,omitempty"`
}

// MBSQoS is MbsQoSReq.
type MBSQoS struct {
	FiveQI     uint8  `json:"5qi"`
	Guaranteed string `json:"guarBitRate,omitempty"`
	Max        string `json:"maxBitRate,omitempty"`
	ARP        ARP    `json:"reqMbsArp,omitzero"`
}

// ARP is an allocation and retention priority.
type ARP struct {
	Level         uint8  `json:"priorityLevel"`
	Capability    string `json:"preemptCap"`
	Vulnerability string `json:"preemptVuln"`
}

// ServiceInfoPath is the one member of a session that is patched.
const ServiceInfoPath = "/mbsServInfo"

// ServiceInfoPatch is a PatchItem for ServiceInfoPath.
type ServiceInfoPatch struct {
	Op    string          `json:"op"`
	Path  string          `json:"path"`
	Value *MBSServiceInfo `json:"value"`
}

// StatusSubscribe is StatusSubscribeReqData and StatusSubscribeRspData.
type StatusSubscribe struct {
	Subscription MBSSubscription `json:"subscription"`
}

// MBSSubscription is MbsSessionSubscription.
type MBSSubscription struct {
	Session   *MBSSessionID `json:"mbsSessionId"`
	Events    []MBSEvent    `json:"eventList"`
	NotifyURI string        `json:"notifyUri"`
}

// MBSEvent is an MbsSessionEvent, or with its details an MbsSessionEventReport.
type MBSEvent struct {
	Type     string `json:"eventType"`
	Delivery string `json:"broadcastDelStatus,omitempty"`
	Ingress  struct {
		Tunnels []TunnelAddress `json:"ingressTunAddr"`
	} `json:"ingressTunAddrInfo,omitzero"`
}

// StatusNotify is StatusNotifyReqData.
type StatusNotify struct {
	Events struct {
		Reports []MBSEvent `json:"eventReportList"`
	} `json:"eventList"`
}
