package plan

import (
	"slices"

	"github.com/tcdn/tcdn/cdni"
)

// Offer returns what an upstream can ask for.
func (up *Tenant) Offer() cdni.Capabilities {
	// A trigger does not go back to its sender.
	routes := slices.DeleteFunc(slices.Clone(up.routes), func(r route) bool { return r.PID == up.PID })
	offer := cdni.V2.Capabilities()
	for _, r := range routes {
		offer.URLTypes = slices.DeleteFunc(offer.URLTypes, func(t cdni.URLType) bool { return !slices.Contains(r.Can.URLTypes, t) })
	}
	offer.Scopes = []cdni.Scope{}
	for _, subject := range offer.Subjects {
		concerned, mirrored := routes, subject == cdni.Metadata && up.Mirror != nil
		if mirrored {
			concerned = slices.DeleteFunc(slices.Clone(routes), func(r route) bool { return !r.Mirrored && len(up.Owns.Intersect(up.Mirror.Holds())) == 0 })
		}
		for _, action := range offer.Actions {
			if s := up.offer(concerned, action, subject); len(s.Specs) > 0 && (len(concerned) > 0 || mirrored) {
				offer.Scopes = append(offer.Scopes, s)
			}
		}
	}
	return offer
}

func (up *Tenant) offer(routes []route, action cdni.Action, subject cdni.Subject) cdni.Scope {
	all := cdni.V2.Capabilities()
	s := cdni.Scope{Action: action, Subject: subject, Specs: all.ContentSpecs, Extensions: all.Extensions}
	s.Specs = slices.DeleteFunc(s.Specs, func(kind cdni.SpecType) bool {
		code, _ := misfit(action, cdni.Spec{Subject: subject, Type: kind})
		return code != "" || kind == cdni.ObjectList && subject != cdni.Content || kind == cdni.CCIDs && len(up.CCIDs) == 0 && up.crowded
	})
	for _, r := range routes {
		r.Can = r.Can.For(action, subject)
		s.Specs = slices.DeleteFunc(s.Specs, func(kind cdni.SpecType) bool {
			return !r.alwaysTakes(up, action, cdni.Spec{Subject: subject, Type: kind})
		})
		// tcdn keeps to the other two itself.
		s.Extensions = slices.DeleteFunc(s.Extensions, func(t cdni.ExtensionType) bool {
			return t == cdni.LocationPolicy && !slices.Contains(r.Can.Extensions, t)
		})
	}
	return s
}

func (r route) alwaysTakes(up *Tenant, action cdni.Action, s cdni.Spec) bool {
	mirrored := s.Subject == cdni.Metadata && up.Mirror != nil && r.Mirrored
	switch {
	case s.Type == cdni.ObjectList: // It can be read for the downstream.
		s.Type = cdni.URLs
	case s.Type == cdni.Regex && (r.RegexOn == "" || mirrored), s.Type == cdni.Pattern && mirrored && !takes(r.Can, s.Subject, cdni.URLs):
		return false
	case s.Type == cdni.Pattern && r.Fitter != nil:
		s.Match = cdni.Match{Expr: "https://host.example/*/?.ts", CaseSensitive: new(true)}
		if fit, err := r.Fitter.Fit(action, s, r.targets); err != nil || fit.Breadth != "" {
			return false
		}
	}
	code, _ := lacks(r.Can, action, s)
	return code == ""
}
