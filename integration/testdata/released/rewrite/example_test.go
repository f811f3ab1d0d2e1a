package rewrite_test

import (
	"fmt"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

func ExampleMap() {
	owned, _ := rewrite.ParseScope("www.example.com")
	rule, _ := rewrite.ParseRule("www.example.com/video/", "v.example.org/studio/")
	m := rewrite.New(owned, nil, []rewrite.Rule{rule})

	u, _ := rewrite.ParseURL("https://www.example.com/video/a.mp4?q=%7E")
	fmt.Println(m.URL(u))

	p, _ := rewrite.ParsePattern(cdni.Match{Expr: "https://*.mp4"})
	fmt.Println(m.Pattern(p))
	// Output:
	// https://v.example.org/studio/a.mp4?q=%7E true
	// [https://v.example.org/studio/*.mp4 https://www.example.com/*.mp4] <nil>
}
