//go:build slow

package release

import (
	"encoding/json"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
)

func TestCommandsAndFlagsAreKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, old build) {
		var commands []string
		list := func(t *testing.T, b build) features {
			if b == old {
				commands = subcommands(t, old, "")
			}
			all := features{}
			for _, command := range commands { // the release's, so that one which has become an alias still counts
				listFlags(t, b, command, all)
			}
			return all
		}
		keepsAll(t, old, list, "iopsgw token add takes --role VALUE", "iopsgw export takes -o for --output",
			"iopsgw users --state may be barred", "iopsgw plugin test takes argument 2", "iopsgw check takes --print")

		for _, command := range commands {
			before := required(old.help(t, command))
			for _, word := range required(today(t).help(t, command)) {
				if !slices.Contains(before, word) {
					t.Errorf("iopsgw %s now requires %s", command, word)
				}
			}
		}
	})
}

// help returns a command's help, which is empty if there is no such command.
func (b build) help(t *testing.T, command string) string {
	if out, ok := b.try(t, "", "", append(strings.Fields(command), "--help")...); ok {
		return out
	}
	return ""
}

var (
	commandLine = regexp.MustCompile(`(?m)^  ([a-z][a-z-]*(?: [a-z][a-z-]*)*)  `)
	flagLine    = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)(=?)`)
	optional    = regexp.MustCompile(`\[.*\]`)
)

// subcommands returns the commands that can be run, at or beneath one.
func subcommands(t *testing.T, b build, command string) (all []string) {
	help := b.help(t, command)
	if !strings.Contains(usage(help), "<command>") {
		return []string{command}
	}
	for _, match := range commandLine.FindAllStringSubmatch(help, -1) {
		all = append(all, subcommands(t, b, match[1])...)
	}
	return all
}

func usage(help string) string {
	line, _, _ := strings.Cut(help, "\n")
	return line
}

func listFlags(t *testing.T, b build, command string, all features) {
	help := b.help(t, command)
	if help == "" {
		return
	}
	all.add("iopsgw %s is a command", command)
	for i := range strings.Count(usage(help), "<") {
		all.add("iopsgw %s takes argument %d", command, i+1)
	}
	if strings.Contains(usage(help), "> ...") {
		all.add("iopsgw %s takes any number of arguments", command)
	}
	for _, match := range flagLine.FindAllStringSubmatch(help, -1) {
		short, flag, takesValue := match[1], match[2], match[3] != ""
		if short != "" {
			all.add("iopsgw %s takes %s for %s", command, short, flag)
		}
		if !takesValue {
			all.add("iopsgw %s takes %s", command, flag)
			continue
		}
		all.add("iopsgw %s takes %s VALUE", command, flag)
		for _, value := range completions(t, b, "iopsgw "+command+" "+flag+" ") {
			all.add("iopsgw %s %s may be %s", command, flag, value)
		}
	}
}

// completions returns what a shell would offer at the end of a line. The help does not always list a flag's values.
func completions(t *testing.T, b build, line string) []string {
	command := exec.CommandContext(t.Context(), b.binary, "completion", "bash")
	command.Env = append(os.Environ(), "COMP_LINE="+line)
	out, err := command.Output()
	e2e.Must(t, err)
	return strings.Fields(string(out))
}

// required returns the flags and arguments that a command cannot do without.
func required(help string) (words []string) {
	arguments := "an argument"
	for word := range strings.FieldsSeq(optional.ReplaceAllString(usage(help), "")) {
		if flag, _, _ := strings.Cut(word, "="); strings.HasPrefix(flag, "-") {
			words = append(words, flag)
		} else if strings.HasPrefix(word, "<") {
			words, arguments = append(words, arguments), arguments+" and another"
		}
	}
	return words
}

// The release's manual gives the words to try, and each radio says which of them it knows.
func TestTheRadiosCommandsAndEventsAreKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, old build) {
		var lines []string
		for _, row := range old.find(t, "docs/radio.md", "(?m)^\\| (`[a-z].*?) \\|(.*)") {
			for _, name := range quotedWords(row[1]) {
				if name == "stay" || name == "quit" { // they would end the script
					continue
				}
				lines = append(lines, name, "wait 1ms "+name)
				for _, field := range quotedWords(row[2]) {
					lines = append(lines, "wait 1ms "+name+" "+field+"=never")
				}
			}
		}
		keepsAll(t, old, func(t *testing.T, b build) features { return radioVocabulary(t, b, lines) },
			"the radio knows: hangup", "the radio knows: call --manual", "the radio knows: wait 1ms floor talker=never")
	})
}

var (
	quotedWord = regexp.MustCompile("`([a-z_-]+)[` ]")
	radioFlag  = regexp.MustCompile(`--\w+`)
	notKnown   = regexp.MustCompile(`^unknown (command|event) | has no field `)
)

func quotedWords(text string) (words []string) {
	for _, match := range quotedWord.FindAllStringSubmatch(text, -1) {
		words = append(words, match[1])
	}
	return words
}

func radioVocabulary(t *testing.T, b build, lines []string) features {
	g := b.serve(t, e2e.Site, nil)
	g.Shell("iopsgw provision engine1 -o engine1.yaml --server "+g.SIP.String(), true)
	const separator = "end-of-answer" // no command, so its refusal marks where the answer to a line ends
	script := strings.Join(lines, "\n"+separator+"\n") + "\n" + separator
	out, _ := b.try(t, g.Dir, script, "client", "--config", "engine1.yaml", "--json", "--keep-going")

	all, answer := features{}, ""
	for line := range strings.Lines(out) {
		var e struct{ Event, Reason string }
		switch _ = json.Unmarshal([]byte(line), &e); {
		case e.Event != "error":
		case !strings.Contains(e.Reason, separator):
			answer = e.Reason
		case !notKnown.MatchString(e.Reason):
			t.Fatalf("%s refuses an unknown command in words that this test does not know: %s", b.name, e.Reason)
		default:
			if !notKnown.MatchString(answer) {
				all.add("the radio knows: %s", lines[0])
			}
			for _, flag := range radioFlag.FindAllString(answer, -1) { // a command without its arguments is answered with its usage
				all.add("the radio knows: %s %s", lines[0], flag)
			}
			lines, answer = lines[1:], ""
		}
	}
	return all
}
