package sandbox

import (
	"bytes"
	"fmt"
	"log/slog"
	"mime"
	"regexp"
	"strings"
	"time"
	"unicode"

	"github.com/tetratelabs/wazero/api"
)

const abiModule = "iopsgw_v1"

// Bounds of the ABI, in bytes unless they count things.
const (
	MaxReason   = 200
	MaxCounters = 32

	maxLine        = 512
	maxLines       = 100 // in one call
	maxPayloads    = 255
	maxPayloadData = 60_000
	maxContentType = 200
	maxBody        = 1 << 20
	maxKey         = 512
	maxValue       = 4096
	maxName        = 64

	maxKnownReasons = 64
	maxTTL          = 100 * 365 * 24 * time.Hour
)

// A Line is one that a guest logged.
type Line struct {
	Level slog.Level
	Text  string
}

var abiFunctions = map[string]hostFunction{
	"reason":             {"(i32, i32)", (*Instance).reason},
	"log":                {"(i32, i32, i32)", (*Instance).log},
	"recipient":          {"(i32, i32, i32) i32", (*Instance).recipient},
	"drop_recipient":     {"(i32)", (*Instance).dropRecipient},
	"add_payload":        {"(i32, i32, i32)", (*Instance).addPayload},
	"set_content_type":   {"(i32, i32)", (*Instance).setContentType},
	"write_body":         {"(i32, i32)", (*Instance).writeBody},
	"state_get":          {"(i32, i32, i32, i32) i32", (*Instance).stateGet},
	"state_set":          {"(i32, i32, i32, i32, i64) i32", (*Instance).stateSet},
	"state_delete":       {"(i32, i32)", (*Instance).stateDelete},
	"counter_add":        {"(i32, i32, i64, i64) i64", (*Instance).counterAdd},
	"data_row":           {"(i32, i32, i32, i32, i32, i32, i32) i32", (*Instance).dataRow},
	"count":              {"(i32, i32, i32)", (*Instance).count},
	"describe":           {"(i32, i32)", (*Instance).describe},
	"ask_again":          {"(i64)", (*Instance).askAgain},
	"set_floor_priority": {"(i32)", (*Instance).setFloorPriority},
	"set_talk_limit":     {"(i64)", (*Instance).setTalkLimit},
}

// Printable returns text as one line of at most limit bytes, with nothing in it
// that a header, terminal or log would act on.
func Printable(text string, limit int) string {
	text = strings.ToValidUTF8(text[:min(len(text), limit)], "?")
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text))
}

func fail(format string, args ...any) { panic(misuse(fmt.Sprintf(format, args...))) }

// view returns a range of the guest's memory, free of charge.
func (in *Instance) view(ptr, length uint64) []byte {
	b, ok := in.memory.Read(uint32(ptr), uint32(length))
	if !ok {
		fail("an import was passed %d bytes at %d, outside memory", uint32(length), uint32(ptr))
	}
	return b
}

// read returns up to limit bytes of a range, and charges for them.
func (in *Instance) read(ptr, length uint64, limit int) []byte {
	b := in.view(ptr, length)
	b = b[:min(len(b), limit)]
	in.budget.Charge(int64(len(b)))
	return b
}

// readAll is read for what must not be cut short.
func (in *Instance) readAll(what string, ptr, length uint64, room int) []byte {
	if int64(uint32(length)) > int64(room) {
		fail("%s is too long", what)
	}
	return in.read(ptr, length, room)
}

func (in *Instance) only(export, name string) {
	if in.export != export {
		fail("%s was called outside %s", name, export)
	}
}

func (in *Instance) reason(args []uint64) {
	raw := in.read(args[0], args[1], MaxReason)
	text, ok := in.reasons[string(raw)]
	if !ok {
		if len(in.reasons) == maxKnownReasons {
			clear(in.reasons)
		}
		text = Printable(string(raw), MaxReason)
		in.reasons[string(raw)] = text
	}
	in.reply.Reason = text
}

func (in *Instance) log(args []uint64) {
	levels := [...]slog.Level{slog.LevelDebug, slog.LevelInfo, slog.LevelWarn, slog.LevelError}
	in.addLine(levels[min(uint32(args[0]), 3)], in.read(args[1], args[2], maxLine))
}

func (in *Instance) addLine(level slog.Level, text []byte) {
	if len(in.reply.Log) < maxLines {
		in.reply.Log = append(in.reply.Log, Line{level, Printable(string(text), maxLine)})
	}
}

func (in *Instance) recipient(args []uint64) {
	in.only(Content, "recipient")
	index, room := int(int32(args[0])), in.view(args[1], args[2])
	if index < 0 || index >= in.call.Recipients.Len() {
		args[0] = api.EncodeI32(-1)
		return
	}
	in.scratch = in.call.Recipients.Append(in.scratch[:0], index)
	if index >= in.unread {
		in.unread = index + 1
		in.budget.Grant(fuelPerByte*int64(len(in.scratch)), timePerRecipient)
	}
	args[0] = in.handOver(room)
}

func (in *Instance) dropRecipient(args []uint64) {
	in.only(Content, "drop_recipient")
	index, count := int(int32(args[0])), in.call.Recipients.Len()
	if index < 0 || index >= count {
		fail("there is no recipient %d to drop", index)
	}
	if in.reply.Dropped == nil {
		in.reply.Dropped = make([]bool, count)
	}
	in.reply.Dropped[index] = true
}

func (in *Instance) addPayload(args []uint64) {
	in.only(Content, "add_payload")
	kind := uint32(args[0])
	if kind < 1 || kind > 255 {
		fail("%d is not a payload type", kind)
	}
	if len(in.reply.Payloads) == maxPayloads {
		fail("more than %d payloads", maxPayloads)
	}
	room := maxPayloadData
	for _, p := range in.reply.Payloads {
		room -= len(p.Data)
	}
	data := in.readAll("the amended message", args[1], args[2], room)
	in.reply.Payloads = append(in.reply.Payloads, Payload{uint8(kind), bytes.Clone(data)})
}

func (in *Instance) setContentType(args []uint64) {
	in.only(Format, "set_content_type")
	text := string(in.readAll("the content type", args[0], args[1], maxContentType))
	media, _, err := mime.ParseMediaType(text)
	if err != nil || !strings.Contains(media, "/") || strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
		fail("%+.60q is not a content type", text)
	}
	in.reply.ContentType = strings.TrimSpace(text)
}

func (in *Instance) writeBody(args []uint64) {
	in.only(Format, "write_body")
	if in.body == nil {
		in.body = make([]byte, 0, maxBody) // once, since growing it would be on the guest's time
	}
	in.body = append(in.body, in.readAll("the body", args[0], args[1], maxBody-len(in.body))...)
}

func (in *Instance) key(args []uint64) []byte {
	in.budget.Charge(stateCallCost)
	key := in.readAll("a state key", args[0], args[1], maxKey)
	if len(key) == 0 {
		fail("a state key is empty")
	}
	return key
}

func ttl(ms uint64) time.Duration {
	return time.Duration(min(max(int64(ms), 0), maxTTL.Milliseconds())) * time.Millisecond
}

func (in *Instance) stateGet(args []uint64) {
	length := in.call.State.Get(in.call.Now, in.key(args), in.view(args[2], args[3]))
	in.budget.Charge(int64(max(length, 0)))
	args[0] = api.EncodeI32(int32(length))
}

func (in *Instance) stateSet(args []uint64) {
	key, value := in.key(args), in.readAll("a state value", args[2], args[3], maxValue)
	args[0] = 0
	if !in.call.State.Set(in.call.Now, key, value, ttl(args[4])) {
		args[0] = api.EncodeI32(-1)
	}
}

func (in *Instance) stateDelete(args []uint64) { in.call.State.Delete(in.key(args)) }

func (in *Instance) counterAdd(args []uint64) {
	args[0] = uint64(in.call.State.Add(in.call.Now, in.key(args), int64(args[2]), ttl(args[3])))
}

func (in *Instance) dataRow(args []uint64) {
	if in.export == "" {
		fail("data_row was called outside a hook: the data may change while an instance lives")
	}
	in.budget.Charge(stateCallCost)
	name := in.readAll("a table's name", args[0], args[1], maxName)
	rows := in.call.Data[string(name)]
	if rows == nil {
		fail("there is no table %q: name its file under the plugin's data", name)
	}
	key, room := in.read(args[2], args[3], maxValue+1), in.view(args[5], args[6])
	var found bool
	if len(key) <= maxValue { // no row has a longer key, and a rule may look up whatever a user sent
		in.scratch, found = rows.Append(in.scratch[:0], key, int(int32(args[4])))
	}
	if !found {
		args[0] = api.EncodeI32(-1)
		return
	}
	args[0] = in.handOver(room)
}

// handOver copies the scratch record to the guest if it fits, and returns its length.
func (in *Instance) handOver(room []byte) uint64 {
	in.budget.Charge(int64(len(in.scratch)))
	if len(in.scratch) <= len(room) {
		copy(room, in.scratch)
	}
	return uint64(len(in.scratch))
}

var counterName = regexp.MustCompile(`^[a-z][a-z0-9_]*$`)

// otherCounter is not a name that a guest can choose.
const otherCounter = "_other"

// AddCount adds to a counter. Once there are MaxCounters, all new names share one more.
func AddCount(counters map[string]uint64, name string, n uint64) {
	if _, known := counters[name]; !known && len(counters) >= MaxCounters {
		name = otherCounter
	}
	counters[name] += n
}

func (in *Instance) count(args []uint64) {
	in.budget.Charge(stateCallCost)
	name := in.readAll("a counter's name", args[0], args[1], maxName)
	if !counterName.Match(name) {
		fail("%q is not a counter's name: use lower-case letters, digits and underscores", name)
	}
	if in.reply.Counts == nil {
		in.reply.Counts = map[string]uint64{}
	}
	AddCount(in.reply.Counts, string(name), uint64(uint32(args[2])))
}

func (in *Instance) describe(args []uint64) {
	in.reply.Description = Printable(string(in.read(args[0], args[1], MaxReason)), MaxReason)
}
