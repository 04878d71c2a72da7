package sbi

import "time"

// The collections of Nmbsf_MBSUserService and Nmbsf_MBSUserDataIngestSession (TS 29.580 6.1.3, 6.2.3).
const (
	UserServices        = "/nmbsf-mbs-us/v1/mbs-user-services"
	IngestSessions      = "/nmbsf-mbs-ud-ingest/v1/sessions"
	IngestSubscriptions = "/nmbsf-mbs-ud-ingest/v1/status-subscriptions"
)

// How a service is announced and its packets are taken in.
const (
	PassedBack    = "PASSED_BACK" // the application announces the service itself
	PacketMethod  = "PACKET"
	ForwardOnly   = "PACKET_FORWARD_ONLY" // each datagram holds a whole IP packet
	UnicastIngest = "UNICAST"
)

// States of a distribution session (TS 29.581).
const (
	Inactive     = "INACTIVE"
	Active       = "ACTIVE"
	Deactivating = "DEACTIVATING"
)

// Events of an ingest session.
const (
	IngestTerminated       = "USER_DATA_ING_SESS_TERMINATED"
	SessionTerminated      = "SESSION_TERMINATED"
	DistributionTerminated = "DIST_SESS_TERMINATED"
	ManagementFailure      = "DIST_SESS_SERV_MNGT_FAILURE"
	PolicyFailure          = "DIST_SESS_POL_CRTL_FAILURE" // 3GPP's spelling
	IngestFailure          = "DATA_INGEST_FAILURE"        // the MBSTF expects packets, and gets none
)

// UserService is MBSUserService.
type UserService struct {
	ExternalIDs  []string      `json:"extServiceIds"`
	Type         string        `json:"servType"`
	Class        string        `json:"servClass"`
	Announcement []string      `json:"servAnnModes"`
	Names        []ServiceName `json:"servNameDescs"`
}

// ServiceName is ServiceNameDescription.
type ServiceName struct {
	Name        string `json:"servName,omitempty"`
	Description string `json:"servDescrip,omitempty"`
	Language    string `json:"language"`
}

// IngestSession is MBSUserDataIngSession.
type IngestSession struct {
	Service       string                  `json:"mbsUserServId"`
	Distributions map[string]Distribution `json:"mbsDisSessInfos"`
}

// Distribution is MBSDistributionSessionInfo.
type Distribution struct {
	ID         string              `json:"mbsDistSessionId,omitempty"`
	State      string              `json:"mbsDistSessState,omitempty"`
	Session    *MBSSessionID       `json:"mbsSessionId,omitempty"`
	Method     string              `json:"distrMethod"`
	MaxBitRate string              `json:"maxContBitRate"`
	Packets    *PacketDistribution `json:"pckDistrInfo,omitempty"`
	Area       *MBSServiceArea     `json:"tgtServAreas,omitempty"`
	Service    *MBSServiceInfo     `json:"mbsServInfo,omitempty"`
}

// PacketDistribution is PacketDistrMethInfo.
type PacketDistribution struct {
	Mode      string `json:"operatingMode"`
	Ingest    string `json:"pckIngMethod"`
	Addresses struct {
		Egress  TunnelAddress `json:"afEgressTunAddr,omitzero"`     // only in requests
		Ingress TunnelAddress `json:"mbStfIngressTunAddr,omitzero"` // only in answers
	} `json:"ingEndpointAddrs"`
}

// IngestSubscription is MBSUserDataIngStatSubsc.
type IngestSubscription struct {
	Session   string        `json:"mbsIngSessionId"`
	Events    []IngestEvent `json:"eventSubscs"`
	NotifyURI string        `json:"notifUri"`
}

// IngestEvent is a SubscribedEvent, or with its time an EventNotification.
type IngestEvent struct {
	Type string    `json:"statusEvent"`
	Time time.Time `json:"timeStamp,omitzero"`
}

// IngestNotification is MBSUserDataIngStatNotif.
type IngestNotification struct {
	Session string        `json:"mbsIngSessionId"`
	Events  []IngestEvent `json:"eventNotifs"`
}
