package usage

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"

	"example.com/iopsgw/sdk/mc"
)

// The media types of a body that holds usage info.
const (
	ContentType = "application/vnd.3gpp.mcptt-mbms-usage-info+xml"
	Multipart   = "multipart/mixed"
)

const (
	infoType = "application/vnd.3gpp.mcptt-info+xml"
	sdpType  = "application/sdp"
	// No part can hold a delimiter: the XML has no line breaks, and the SDP no free text.
	boundary = "mbms"
)

// ErrOtherBody is for a body without usage info.
var ErrOtherBody = errors.New("the body holds no " + ContentType)

// info is the MCPTT info of annex F.1.
type info struct {
	XMLName xml.Name     `xml:"urn:3gpp:ns:mcpttInfo:1.0 mcpttinfo"`
	User    mc.ServiceID `xml:"mcptt-Params>mcptt-request-uri>mcpttURI"`
}

func pack(d document, user mc.ServiceID, description string) (contentType string, body []byte) {
	d.XMLName, d.Version = xml.Name{Space: namespace, Local: root}, "1"
	part := func(headers string, content []byte) {
		body = fmt.Appendf(body, "--%s\r\nContent-Type: %s\r\n\r\n%s\r\n", boundary, headers, content)
	}
	usage, _ := xml.Marshal(d) // these types cannot fail
	params, _ := xml.Marshal(info{User: user})
	part(ContentType, usage)
	part(infoType, params)
	if description != "" {
		part(sdpType+"\r\nContent-Disposition: render", []byte(description))
	}
	return Multipart + ";boundary=" + boundary, append(body, "--"+boundary+"--\r\n"...)
}

func unpack(contentType string, body []byte) (d document, description []byte, err error) {
	parts, err := split(contentType, body)
	if err != nil {
		return d, nil, fmt.Errorf("bad multipart body: %w", err)
	}
	usage, ok := parts[ContentType]
	if !ok {
		return d, nil, ErrOtherBody
	}
	if err := xml.Unmarshal(usage, &d); err != nil {
		return d, nil, fmt.Errorf("bad usage info: %w", err)
	}
	if name := d.XMLName; name.Local != root || name.Space != namespace && name.Space != "" {
		return d, nil, fmt.Errorf("the root element must be %s, in the namespace %s", root, namespace)
	}
	return d, parts[sdpType], nil
}

// split returns a body's parts by media type.
func split(contentType string, body []byte) (map[string][]byte, error) {
	mediaType, params, _ := mime.ParseMediaType(contentType)
	if mediaType != Multipart {
		return map[string][]byte{mediaType: body}, nil
	}
	parts := map[string][]byte{}
	for r := multipart.NewReader(bytes.NewReader(body), params["boundary"]); ; {
		part, err := r.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a body that is cut short gives a wrapped EOF
			return parts, nil
		} else if err != nil {
			return nil, err
		}
		mediaType, _, _ = mime.ParseMediaType(part.Header.Get("Content-Type"))
		if parts[mediaType], err = io.ReadAll(part); err != nil {
			return nil, err
		}
	}
}
