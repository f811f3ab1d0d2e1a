package topology

import (
	"reflect"
	"testing"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

func decoded(t *testing.T, data []byte) *File {
	t.Helper()
	f, problems := yamlfile.Parse("lab.yaml", data, nil, func(*yamlfile.File, *File) {})
	if f == nil {
		t.Fatalf("%v in:\n%s", problems, data)
	}
	return f
}

func TestAFileThatIsWrittenReadsTheSame(t *testing.T) {
	odd := &File{About: "null", Nodes: []Node{{Name: "1", Kind: `${HOME} $${x} "a", #b: [c]` + "\n*d", To: []Link{{Node: "a", Owns: []string{"*"}}}}}}
	odd.Triggers = []Trigger{{Expect: Expect{Errors: []ExpectedError{}, At: []NodeExpect{{Node: "a", Triggers: new(0)}}}}}
	files := []*File{odd}
	for _, name := range []string{"chain", "fan-out", "policies", "delivery", "100-node"} {
		data, _ := Example(name)
		files = append(files, decoded(t, data))
	}
	for _, f := range files {
		if again := decoded(t, f.write()); !reflect.DeepEqual(f, again) {
			t.Errorf("got\n%s\nfrom\n%s", again.write(), f.write())
		}
	}
}
