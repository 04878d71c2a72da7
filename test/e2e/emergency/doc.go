// Package emergency tests, through the built binary, that no emergency is lost and that no handset can harm another's.
package emergency
