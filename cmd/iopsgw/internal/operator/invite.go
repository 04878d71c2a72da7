package operator

import (
	"fmt"
	"io"
	"strings"

	"example.com/iopsgw/internal/api"
)

// PrintInvitations writes each with its QR code. With colour, the code is black on white whatever the terminal's own colours are.
func PrintInvitations(out io.Writer, made api.Invitations, colour bool) error {
	var text strings.Builder
	for _, i := range made.Invitations {
		fmt.Fprintf(&text, "Scan this with the phone of %s:\n\n%s\n  %s\n\nOr open %s and type %s.\n\n",
			Plain(string(i.User)), drawQR(i.QR, colour), Plain(i.URL), Plain(made.Radio), Plain(i.Code))
	}
	fmt.Fprintf(&text, "A code works once, within %s.\n", count(made.Minutes, "minute"))
	if made.Authority != "" {
		fmt.Fprintf(&text, "The browser warns of the certificate. Go on past the warning, or install %s first.\n", Plain(made.Authority))
	}
	if strings.HasPrefix(made.Radio, "https://127.") || strings.HasPrefix(made.Radio, "https://[::1]") {
		text.WriteString("Only a browser on this machine can open that. For phones, set radio.listen to an address that they can reach.\n")
	}
	_, err := io.WriteString(out, text.String())
	return err
}

// drawQR puts two rows in each line, so that the squares are square. The blocks are the white ones, which suits a dark terminal.
func drawQR(rows []string, colour bool) string {
	const margin = 4
	black := func(x, y int) int {
		if y >= 0 && y < len(rows) && x >= 0 && x < len(rows[y]) && rows[y][x] == '#' {
			return 1
		}
		return 0
	}
	start, end := "  ", "\n"
	if colour {
		start, end = "  \x1b[97;40m", "\x1b[0m\n"
	}
	var text strings.Builder
	for y := -margin; y < len(rows)+margin; y += 2 {
		text.WriteString(start)
		for x := -margin; x < len(rows)+margin; x++ {
			text.WriteString([...]string{"█", "▀", "▄", " "}[2*black(x, y)+black(x, y+1)])
		}
		text.WriteString(end)
	}
	return text.String()
}
