package media

import (
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/hex"
	"net/netip"

	"github.com/pion/srtp/v3"
)

// An encrypted packet is SRTP with AES_CM_128_HMAC_SHA1_80 and a master key identifier:
//
//	| RTP header | encrypted payload | MKI, 16 | tag, 10 |
//
// The MKI is a random number, new for each burst. The burst's master key is derived from it,
// the group's key and the talker's address. So no two bursts share a keystream, whatever their
// SSRCs and sequence numbers, and any one packet is enough for a late entrant.
const (
	mkiSize       = 16
	tagSize       = 10
	masterKeySize = 16
	saltSize      = 14
	replayWindow  = 512
)

// KeySize is the length of a group's key.
const KeySize = 32

// Key is a group's pre-provisioned secret.
type Key [KeySize]byte

// ID names the key in SDP without revealing it.
func (k *Key) ID() string { return hex.EncodeToString(k.derive(nil, "iopsgw key id 1", 8)) }

func (k *Key) context(mki []byte, talker netip.Addr) (*srtp.Context, error) {
	master := k.derive(mki, "iopsgw srtp 1"+string(talker.AsSlice()), masterKeySize+saltSize)
	return srtp.CreateContext(master[:masterKeySize], master[masterKeySize:], srtp.ProtectionProfileAes128CmHmacSha1_80,
		srtp.MasterKeyIndicator(mki), srtp.SRTPReplayProtection(replayWindow))
}

func (k *Key) derive(salt []byte, info string, size int) []byte {
	out, err := hkdf.Key(sha256.New, k[:], salt, info, size)
	if err != nil {
		panic(err) // only for sizes that we never ask for
	}
	return out
}
