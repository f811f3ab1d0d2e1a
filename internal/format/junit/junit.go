// Package junit writes results in the XML that CI systems read.
package junit

import "encoding/xml"

// Suite is a group of cases.
type Suite struct {
	Name    string  `xml:"name,attr"`
	Seconds float64 `xml:"time,attr"`
	Cases   []Case  `xml:"testcase"`
	Output  string  `xml:"system-out,omitempty"`
}

// Case is one result. It has passed unless it has a Failure or was Skipped.
type Case struct {
	Name    string  `xml:"name,attr"`
	Class   string  `xml:"classname,attr"`
	Failure *Reason `xml:"failure"`
	Skipped *Reason `xml:"skipped"`
	Output  string  `xml:"system-out,omitempty"`
}

// Reason says why a case has not passed.
type Reason struct {
	Message string `xml:"message,attr"`
}

type counts struct {
	Tests    int `xml:"tests,attr"`
	Failures int `xml:"failures,attr"`
	Skips    int `xml:"skipped,attr"`
}

func (n *counts) add(cases []Case) {
	for _, c := range cases {
		n.Tests++
		if c.Failure != nil {
			n.Failures++
		} else if c.Skipped != nil {
			n.Skips++
		}
	}
}

// Document returns a whole file.
func Document(name string, suites []Suite) ([]byte, error) {
	type counted struct {
		Suite
		counts
	}
	root := struct {
		XMLName xml.Name `xml:"testsuites"`
		Name    string   `xml:"name,attr"`
		counts
		Suites []counted `xml:"testsuite"`
	}{Name: name}
	for _, s := range suites {
		one := counted{Suite: s}
		one.add(s.Cases)
		root.add(s.Cases)
		root.Suites = append(root.Suites, one)
	}
	body, err := xml.MarshalIndent(root, "", "  ")
	return append(append([]byte(xml.Header), body...), '\n'), err
}
