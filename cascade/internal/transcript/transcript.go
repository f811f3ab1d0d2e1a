// Package transcript runs text files against a model.Node, and compares what happens with what they say.
//
// A line that begins with "## " starts an example, with a new node. It has the upstream studio, which
// owns w.test, and the downstream east. A line that begins with "> " is a command, one that begins
// with "#" and a space is a comment, and the others are what the commands have printed. To write an
// example, give its commands, run the test with -rewrite, and read what it has added.
//
// A command is some words, then options. The files config.go, upstream.go and lane.go have them.
package transcript

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/go-cmp/cmp"
	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/model"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

var rewriting = flag.Bool("rewrite", false, "write what the transcripts print into their files")

// Run makes a subtest of each file in testdata.
func Run(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	if err != nil || files == nil {
		t.Fatal("there are no transcripts: ", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			want, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			got := play(t, file, string(want))
			if *rewriting {
				err = os.WriteFile(file, []byte(got), 0o600)
			} else if diff := cmp.Diff(strings.Split(string(want), "\n"), strings.Split(got, "\n")); diff != "" {
				t.Errorf("(-%s +now)\n%s", file, diff)
			}
			if err != nil {
				t.Fatal(err)
			}
		})
	}
}

// example is one that is being played.
type example struct {
	*testing.T
	*model.Node
	out    *strings.Builder
	config plan.Config
	lists  lists
	// where is the file and line of the command.
	where string
	// shown has the last line that was printed of each trigger.
	shown     map[int]string
	locations int
	// marks has a word for each that has been seen.
	marks map[uuid.UUID]string
}

func play(t *testing.T, file, text string) string {
	var out strings.Builder
	var x *example
	for n, line := range strings.Split(strings.TrimSuffix(text, "\n"), "\n") {
		if line == "" || strings.HasPrefix(line, "# ") || strings.HasPrefix(line, "## ") || strings.HasPrefix(line, "> ") {
			out.WriteString(line + "\n")
		}
		if strings.HasPrefix(line, "## ") {
			x = newExample(t, &out)
		} else if command, ok := strings.CutPrefix(line, "> "); ok {
			x.where = fmt.Sprint(file, ":", n+1)
			x.do(command)
		}
	}
	return out.String()
}

func newExample(t *testing.T, out *strings.Builder) *example {
	x := &example{T: t, Node: model.New(), out: out, lists: lists{}, shown: map[int]string{}, marks: map[uuid.UUID]string{}}
	x.config, x.Changed = plan.Config{PID: "T", Lists: x.lists}, x.changed
	x.do("upstream studio")
	x.do("downstream east")
	return x
}

var commands = map[string]func(*example, *words){
	"upstream": (*example).upstream, "downstream": (*example).downstream, "set": (*example).set, "list": (*example).list,
	"rename": (*example).rename, "remove": (*example).remove, "rehome": (*example).rehome, "replica": (*example).replica,
	"send": (*example).send, "explain": (*example).explain, "offer": (*example).offer, "modify": (*example).modify,
	"cancel": (*example).cancel, "abort": (*example).abort, "retry": (*example).retry, "replay": (*example).replay, "status": (*example).status,
	"dismiss": (*example).dismiss, "owed": (*example).owed,
	"begin": (*example).begin, "answer": (*example).answer, "poll": (*example).poll,
	"pass": (*example).pass, "restart": (*example).restart, "pause": (*example).pause,
}

// do also checks that no step changes a record in place, since readers share it.
func (x *example) do(line string) {
	before := map[*store.Record]string{}
	for r := range x.Records() {
		before[r] = x.encode(r)
	}
	w := &words{x, strings.Fields(line)}
	command := commands[w.next()]
	if command == nil {
		x.Fatalf("%s: there is no such command", x.where)
	}
	command(x, w)
	if len(w.left) > 0 {
		x.Fatalf("%s: %q means nothing here", x.where, w.left)
	}
	for r, was := range before {
		if x.encode(r) != was {
			x.Fatalf("%s: a stored record was changed in place", x.where)
		}
	}
}

func (x *example) encode(r *store.Record) string {
	encoded, err := cbor.Marshal(r)
	x.must(err)
	return string(encoded)
}

func (x *example) must(err error) {
	if err != nil {
		x.Fatalf("%s: %v", x.where, err)
	}
}

func (x *example) print(format string, args ...any) {
	x.out.WriteString("  " + strings.ReplaceAll(model.Shorten(fmt.Sprintf(format, args...)), origin, "") + "\n")
}

// refused prints an error that is the answer to a command.
func (x *example) refused(err error) {
	if err != nil {
		x.print("refused: %v", err)
	}
}

func (x *example) changed(c *machine.Change) {
	n, line := model.Number(c.After.ID), model.DescribeRecord(x.Topology().Named(c.After), x.Now())
	if c.Removed {
		x.print("#%d is removed", n)
	} else if line != x.shown[n] {
		x.print("%s", line)
	}
	x.shown[n] = line
	if c.Finished() && !c.Removed {
		x.printStatus(c.After.ID)
	}
}
