package calls

import "testing"

func TestVoiceOf(t *testing.T) {
	for sdp, want := range map[string]Voice{
		"":                                  {},
		"v=0\r\nm=audio 5000\r\n":           {},
		"v=0\r\nm=audio 5000 RTP/AVP 8\r\n": {Codec: G711},
		"v=0\nm=audio 5004 RTP/SAVP 111 0\na=rtpmap:0 PCMU/8000\na=rtpmap:111 OPUS/48000/2\n": {Opus, true},
		"v=0\r\nm=audio 1 RTP/AVP 9 97\r\na=rtpmap:97 AMR-WB/16000\r\n":                       {},
		"v=0\r\nm=audio 1 RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n":                         {Codec: AMRWB},
		"v=0\r\nm=audio 1 RTP/AVP 97\r\nm=audio 2 RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n": {},
	} {
		if got := voiceOf(sdp); got != want {
			t.Errorf("%q: got %+v, want %+v", sdp, got, want)
		}
	}
}
