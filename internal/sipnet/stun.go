package sipnet

import "github.com/pion/stun/v3"

// isSTUN tells STUN from SIP on one port (RFC 5626 8): no SIP message starts with a byte of 0 or 1.
func isSTUN(datagram []byte) bool { return stun.IsMessage(datagram) && datagram[0] <= 1 }

// answerSTUN answers a keep-alive (RFC 5626 4.4.2) with the address that it came from, from which
// a handset learns that its NAT has moved it. Any other STUN message is ignored.
func (e *Endpoint) answerSTUN(datagram []byte, from Peer) {
	request := stun.Message{Raw: datagram}
	if request.Decode() != nil || request.Type != stun.BindingRequest {
		return
	}
	parts := []stun.Setter{
		stun.BindingSuccess, stun.NewTransactionIDSetter(request.TransactionID),
		&stun.XORMappedAddress{IP: from.Addr.Addr().AsSlice(), Port: int(from.Addr.Port())},
	}
	if request.Contains(stun.AttrFingerprint) {
		if stun.Fingerprint.Check(&request) != nil {
			return
		}
		parts = append(parts, stun.Fingerprint)
	}
	if response, err := stun.Build(parts...); err == nil {
		_ = e.write(response.Raw, from) // the peer asks again if this is lost
	}
}
