package sbi

import "net/netip"

// AppSessions is the collection of Npcf_PolicyAuthorization (TS 29.514 5.3).
const AppSessions = "/npcf-policyauthorization/v1/app-sessions"

// Events of an application session (AfEvent), and the values of a QOS_NOTIF.
const (
	FailedResourcesAllocation = "FAILED_RESOURCES_ALLOCATION"
	QoSNotif                  = "QOS_NOTIF"
	Guaranteed                = "GUARANTEED"
	NotGuaranteed             = "NOT_GUARANTEED"
)

// AppSessionContext is the body that creates a session, and the merge patch that changes it.
type AppSessionContext struct {
	Request *AppSessionRequest `json:"ascReqData"`
}

// AppSessionRequest is AppSessionContextReqData, or with fewer members AppSessionContextUpdateData.
type AppSessionRequest struct {
	UEIPv4     netip.Addr                `json:"ueIpv4,omitzero"`
	UEIPv6     netip.Addr                `json:"ueIpv6,omitzero"`
	DNN        string                    `json:"dnn,omitempty"`
	NotifURI   string                    `json:"notifUri,omitempty"`
	SuppFeat   string                    `json:"suppFeat,omitempty"`
	Events     *EventsSubscription       `json:"evSubsc,omitempty"`
	MCPTTID    string                    `json:"mcpttId,omitempty"`
	ResPrio    string                    `json:"resPrio,omitempty"`
	Components map[string]MediaComponent `json:"medComponents,omitempty"`
}

// EventsSubscription is EventsSubscReqData.
type EventsSubscription struct {
	Events   []AFEvent `json:"events"`
	NotifURI string    `json:"notifUri"`
}

// AFEvent is an AfEventSubscription or an AfEventNotification.
type AFEvent struct {
	Event string `json:"event"`
}

// MediaComponent is keyed by its number.
type MediaComponent struct {
	Number       int                          `json:"medCompN"`
	Type         string                       `json:"medType,omitempty"`
	Status       string                       `json:"fStatus,omitempty"`
	MaxDL        string                       `json:"marBwDl,omitempty"`
	MaxUL        string                       `json:"marBwUl,omitempty"`
	QoSReference string                       `json:"qosReference,omitempty"`
	ResPrio      string                       `json:"resPrio,omitempty"`
	Flows        map[string]MediaSubComponent `json:"medSubComps,omitempty"`
}

// MediaSubComponent is keyed by its number.
type MediaSubComponent struct {
	Number  int      `json:"fNum"`
	Filters []string `json:"fDescs,omitempty"`
}

// TerminationInfo is posted to the session's notifUri with "/terminate" added.
type TerminationInfo struct {
	Cause    string `json:"termCause"`
	Resource string `json:"resUri"`
}

// EventsNotification is posted to the subscription's notifUri with "/notify" added.
type EventsNotification struct {
	Subscription string      `json:"evSubsUri"`
	Events       []AFEvent   `json:"evNotifs"`
	QoSReports   []QoSReport `json:"qncReports,omitempty"`
}

// QoSReport is QosNotificationControlInfo.
type QoSReport struct {
	Type string `json:"notifType"`
}
