package inspect

import (
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/testassert"
	"github.com/tcdn/tcdn/store"
)

func TestOfTwoPartsAtOneCDNTheLessFinishedIsShownWithTheErrorsOfBoth(t *testing.T) {
	shared, own := cdni.TreeError{Code: cdni.ECDN, Description: "shared"}, cdni.TreeError{Code: cdni.ECDN, Description: "own"}
	tree := cdni.Tree{Downstreams: []cdni.Tree{{Name: "east", State: cdni.Failed, Seconds: 9, Errors: []cdni.TreeError{shared, own}}}}
	mergeSubtree(&tree, &cdni.Tree{Unseen: "cut", Downstreams: []cdni.Tree{
		{Name: "east", State: cdni.Active, Seconds: 2, Errors: []cdni.TreeError{shared}}, {Name: "west", State: cdni.Complete},
	}})
	testassert.Equal(t, "the tree", tree, cdni.Tree{Unseen: "cut", Downstreams: []cdni.Tree{
		{Name: "east", State: cdni.Active, Seconds: 9, Errors: []cdni.TreeError{shared, own}}, {Name: "west", State: cdni.Complete},
	}})
}

func TestAnErrorIsShownOnceAndWhereItArose(t *testing.T) {
	tree := cdni.Tree{Downstreams: []cdni.Tree{{Errors: []cdni.TreeError{{Code: cdni.ECDN, CDN: "AS2:0"}}}}}
	addErrors(&tree, []store.Fault{{Code: cdni.ECDN, CDN: "AS2:0"}, {Code: cdni.EMeta, CDN: "AS1:0"}, {Code: cdni.EMeta, CDN: "AS1:0"}})
	testassert.Equal(t, "the errors at the top", tree.Errors, []cdni.TreeError{{Code: cdni.EMeta, CDN: "AS1:0"}})
}

func TestTheTreeOfAMergedLegHasNoWordsOfAnotherTrigger(t *testing.T) {
	const other = "https://other.test/a"
	tree := cdni.Tree{Reason: other, Downstreams: []cdni.Tree{{State: cdni.Failed, Reason: other, Unseen: other, Errors: []cdni.TreeError{{Description: other}}}}}
	leaveOnlyStates(&tree)
	testassert.Equal(t, "the tree", tree, cdni.Tree{Downstreams: []cdni.Tree{{State: cdni.Failed, Unseen: "it was not asked, or has not shown everything"}}})
}
