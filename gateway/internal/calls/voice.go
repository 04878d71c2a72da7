package calls

import "strings"

// Codec is a voice codec whose rate the gateway knows.
type Codec uint8

// The codecs. Their numbers are stored, so add new ones at the end.
const (
	UnknownCodec Codec = iota
	G711
	AMRWB
	Opus
)

var codecs = map[string]Codec{"pcmu": G711, "pcma": G711, "amr-wb": AMRWB, "opus": Opus}

// Voice is what a call's SDP says of its sound.
type Voice struct {
	Codec     Codec
	Encrypted bool
}

// voiceOf reads the first format of the first audio line, which is the one that handsets prefer (RFC 3264 5.1).
// It refuses nothing: whether a call can go ahead is for the handsets to say.
func voiceOf(sdp string) Voice {
	_, section, _ := strings.Cut(sdp, "\nm=audio ")
	section, _, _ = strings.Cut(section, "\nm=")
	line, attributes, _ := strings.Cut(section, "\n")
	fields := strings.Fields(line) // the port, the protocol and the formats
	if len(fields) < 3 {
		return Voice{}
	}
	_, name, _ := strings.Cut(attributes, "a=rtpmap:"+fields[2]+" ")
	name, _, _ = strings.Cut(name, "/")
	voice := Voice{Codec: codecs[strings.ToLower(name)], Encrypted: strings.Contains(fields[1], "SAVP")}
	if fields[2] == "0" || fields[2] == "8" { // static: RFC 3551 6
		voice.Codec = G711
	}
	return voice
}
