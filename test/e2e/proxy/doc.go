// Package proxy tests SIP as it is deployed: behind Kamailio, with IMS user names and with keep-alives.
package proxy
