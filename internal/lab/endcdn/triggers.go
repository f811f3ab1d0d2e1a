package endcdn

import (
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
)

// serveTriggers is a small CI/T server. Its links are relative, as the standards allow.
func (e *Edge) serveTriggers(w http.ResponseWriter, r *http.Request, root string) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 64<<20))
	e.mu.Lock()
	defer e.mu.Unlock()
	e.log = append(e.log, Request{r.Method, r.URL.Path, r.Header.Clone(), string(body)})
	filter, isCollection := filterAt(strings.TrimPrefix(r.URL.Path, root))
	switch job := e.job(r.URL.Path); {
	case err != nil:
		http.Error(w, err.Error(), http.StatusBadRequest)
	case e.faults.Status != 0:
		w.WriteHeader(e.faults.Status)
		e.faults.Times--
		if e.faults.Times == 0 {
			e.faults.Status = 0
		}
	case e.Token != "" && r.Header.Get("Authorization") != "Bearer "+e.Token:
		w.WriteHeader(http.StatusUnauthorized)
	case r.URL.Path == root && r.Method == http.MethodPost:
		e.command(w, r, body)
	case isCollection:
		e.list(w, r, root, filter)
	case job == nil:
		http.NotFound(w, r)
	case r.Method == http.MethodDelete:
		job.Deleted = true
		w.WriteHeader(e.deleted(root))
	case r.Method == http.MethodPost:
		e.change(w, r, job, body)
	case r.Method == http.MethodGet || r.Method == http.MethodHead:
		e.answer(w, r, http.StatusOK, job)
	default:
		w.WriteHeader(http.StatusMethodNotAllowed)
	}
}

// deleted returns the status of a DELETE. The Open Caching API has 200, except for v2 as it now stands.
func (e *Edge) deleted(root string) int {
	if e.Dialect == cdni.SVTA || e.Dialect == cdni.Draft14 || e.Dialect.Edition() == 1 && strings.HasPrefix(root, "/OC/") {
		return http.StatusOK
	}
	return http.StatusNoContent
}

// change serves a POST to a trigger. It does not replace extensions, since a time window may be running already.
func (e *Edge) change(w http.ResponseWriter, r *http.Request, job *Job, body []byte) {
	change, err := e.Dialect.DecodeChange(body)
	pending := job.Status.State == cdni.Pending
	switch {
	case e.Dialect.Edition() == 1:
		w.WriteHeader(http.StatusNotImplemented)
		return
	case err != nil:
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	case change.State == cdni.Cancelled:
		e.cancel(job)
	case change.State == cdni.Active && pending:
		job.become(cdni.Active)
	case change.State != "" && change.State != cdni.Pending || change.Extensions != nil:
		w.WriteHeader(http.StatusNotImplemented)
		return
	case !pending:
		http.Error(w, "only a pending trigger can be modified", http.StatusConflict)
		return
	default:
		job.Trigger, job.Status.Modified = modified(*job.Trigger, change), time.Now()
	}
	e.answer(w, r, http.StatusOK, job)
}

func modified(t cdni.Trigger, by cdni.Change) *cdni.Trigger {
	if by.Specs != nil {
		t.Specs = by.Specs
	}
	if by.Labels != nil {
		t.Labels = by.Labels
	}
	return &t
}

func (e *Edge) job(link string) *Job {
	if n, err := strconv.Atoi(path.Base(link)); err == nil && n >= 0 && n < len(e.jobs) && !e.jobs[n].Deleted {
		return e.jobs[n]
	}
	return nil
}

func (e *Edge) command(w http.ResponseWriter, r *http.Request, body []byte) {
	cmd, err := e.Dialect.DecodeCommand(body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	if slices.Contains(cmd.Path, e.PID) {
		http.Error(w, "the cancel has looped", http.StatusBadRequest)
		return
	}
	if cmd.Trigger == nil {
		for _, link := range cmd.Cancel {
			job := e.job(link)
			if job == nil {
				http.NotFound(w, r)
				return
			}
			e.cancel(job)
		}
		w.WriteHeader(http.StatusAccepted)
		return
	}
	key := r.Header.Get("Idempotency-Key")
	job := e.byKey[key]
	if job == nil || key == "" {
		job = e.take(cmd.Trigger, key)
	}
	if e.faults.LoseAnswers > 0 {
		e.faults.LoseAnswers--
		panic(http.ErrAbortHandler) // This is how a handler drops its connection.
	}
	w.Header().Set("Location", job.link(r.URL.Path))
	e.answer(w, r, http.StatusCreated, job)
}

func (e *Edge) take(t *cdni.Trigger, key string) *Job {
	job := &Job{
		Trigger: t, number: len(e.jobs),
		Status: cdni.Status{State: e.faults.Hold, Created: time.Now(), Modified: time.Now()},
	}
	if e.byKey == nil {
		e.byKey = map[string]*Job{}
	}
	e.jobs, e.byKey[key] = append(e.jobs, job), job
	switch refusal := e.screen(t); {
	case refusal != nil:
		job.Status.State, job.Status.Errors = cdni.Failed, []cdni.Error{*refusal}
	case e.faults.Hold != "":
	default:
		if wait := time.Until(e.windowOf(t).Start); wait > 0 {
			job.Status.State = cdni.Pending
			e.later(wait, job, e.begin)
		} else {
			e.begin(job)
		}
	}
	return job
}

func (e *Edge) begin(job *Job) {
	job.become(cdni.Active)
	if e.faults.Takes == 0 {
		e.execute(job)
	} else {
		e.later(e.faults.Takes, job, e.execute)
	}
}

// later goes on with a job, unless it has been cancelled or deleted meanwhile.
func (e *Edge) later(after time.Duration, job *Job, next func(*Job)) {
	time.AfterFunc(after, func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		if !job.Deleted && (job.Status.State == cdni.Pending || job.Status.State == cdni.Active) {
			next(job)
		}
	})
}

// windowOf returns the zero window unless it has one to keep to.
func (e *Edge) windowOf(t *cdni.Trigger) cdni.Window {
	for _, x := range t.Extensions {
		if !e.KeepsTime || x.Type != cdni.TimePolicy || x.IsIncomprehensible() {
			continue
		}
		if w, err := x.Window(); err == nil {
			return w
		}
	}
	return cdni.Window{}
}

// enforces reports whether it can keep to an extension. It is asked only about one that is not safe to
// redistribute: any other is taken, so that a trial can see what a transit CDN passes on.
func (e *Edge) enforces(x cdni.Extension) bool {
	switch x.Type {
	case cdni.TimePolicy:
		_, err := x.Window()
		return err == nil && e.KeepsTime
	case cdni.ExecutionPolicy:
		policy, err := x.Execution()
		return err == nil && len(policy.Prerequisites) == 0
	}
	return x.Type == cdni.LocationPolicy
}

func priorityOf(t *cdni.Trigger) int {
	for _, x := range t.Extensions {
		if policy, err := x.Execution(); x.Type == cdni.ExecutionPolicy && err == nil {
			return policy.Priority
		}
	}
	return 0
}

// screen returns the error that the standards require for a trigger, if any.
func (e *Edge) screen(t *cdni.Trigger) *cdni.Error {
	refuse := func(code cdni.Code, cause string, specs ...cdni.Spec) *cdni.Error {
		return &cdni.Error{Code: code, Description: cause, CDN: e.PID, Specs: specs}
	}
	can := cdni.V2.Capabilities()
	if err := (loopguard.Guard{PID: e.PID, MaxHops: math.MaxInt}).Admit(t.Path); err != nil {
		return refuse(cdni.EReject, err.Error(), t.Specs...)
	}
	if !slices.Contains(can.Actions, t.Action) {
		return refuse(cdni.EUnsupported, "the action is not known", t.Specs...)
	}
	if slices.ContainsFunc(t.Extensions, func(x cdni.Extension) bool { return x.IsMandatory() && x.IsIncomprehensible() }) {
		return refuse(cdni.EExtension, "a mandatory extension is marked incomprehensible", t.Specs...)
	}
	if slices.ContainsFunc(t.Extensions, func(x cdni.Extension) bool { return x.IsMandatory() && !x.IsSafe() && !e.enforces(x) }) {
		return refuse(cdni.EExtension, "a mandatory extension cannot be enforced", t.Specs...)
	}
	outranks := func(j *Job) bool {
		return !j.Deleted && j.Status.State == cdni.Pending && priorityOf(j.Trigger) > priorityOf(t)
	}
	if t.Start && (time.Now().Before(e.windowOf(t).Start) || slices.ContainsFunc(e.jobs, outranks)) {
		return refuse(cdni.EReject, "it cannot be active yet", t.Specs...)
	}
	if end := e.windowOf(t).End; !end.IsZero() && time.Now().After(end) {
		return refuse(cdni.EReject, "its time window has closed", t.Specs...)
	}
	for _, s := range t.Specs {
		if t.Action == cdni.Preposition && s.Type != cdni.URLs && s.Type != cdni.ObjectList {
			return refuse(cdni.ESpec, "only what is named can be prepositioned", s)
		}
		if !slices.Contains(can.Subjects, s.Subject) {
			return refuse(cdni.ESubject, "the subject is not known", s)
		}
		if !slices.Contains(can.ContentSpecs, s.Type) {
			return refuse(cdni.ESpec, "the spec type is not known", s)
		}
	}
	return nil
}

func (e *Edge) cancel(j *Job) {
	if !j.Status.State.Finished() {
		j.become(cdni.Cancelled)
		if e.faults.SlowCancel {
			j.become(cdni.Cancelling)
		}
	}
}

func (e *Edge) answer(w http.ResponseWriter, r *http.Request, status int, j *Job) {
	body, err := e.Dialect.EncodeStatus(j.Trigger, &j.Status)
	reply(w, r, status, e.Dialect.MediaTypes().Status, body, err)
}

func reply(w http.ResponseWriter, r *http.Request, status int, mediaType string, body []byte, err error) {
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	etag := fmt.Sprintf(`"%x-%x"`, len(body), crc32.ChecksumIEEE(body))
	w.Header().Set("ETag", etag)
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("Content-Type", mediaType)
	if r.Header.Get("If-None-Match") == etag {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	w.WriteHeader(status)
	_, _ = w.Write(body) // The caller has gone.
}
