package telemetry

import (
	"slices"
	"strconv"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	dto "github.com/prometheus/client_model/go"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/store"
)

// Peers choose actions and error codes, so any others share the label "other".
var (
	actions = []cdni.Action{cdni.Purge, cdni.Invalidate, cdni.Preposition, "other"}
	codes   = []cdni.Code{
		cdni.EMeta, cdni.EContent, cdni.EPerm, cdni.EReject, cdni.ECDN, cdni.ECancelled,
		cdni.EUnsupported, cdni.ESpec, cdni.ESubject, cdni.EExtension, "other",
	}
	endings = slices.DeleteFunc(cdni.States(), func(s cdni.State) bool { return !s.Finished() })
)

func known[T ~string](value T, all []T) string {
	if slices.Contains(all, value) {
		return string(value)
	}
	return "other"
}

// metrics are those that count events. Gauges are read when they are scraped.
type metrics struct {
	registry                                                    *prometheus.Registry
	accepted, finished, legs, errors, requests, refusals        *prometheus.CounterVec
	redirections, declines, logFiles, reads, reloads, callbacks *prometheus.CounterVec
	joins, rejected                                             *prometheus.CounterVec
	triggerTime, completeTime, legTime, requestTime             *prometheus.HistogramVec
	// expected has the peers whose counters have been started.
	expected sync.Map
}

func newMetrics() *metrics {
	registry := prometheus.NewRegistry()
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return promauto.With(registry).NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	// A purge takes from milliseconds to the day after which it is given up.
	buckets := []float64{.005, .025, .1, .25, .5, 1, 2.5, 5, 10, 30, 60, 300, 900, 3600, 6 * 3600, 24 * 3600}
	histogram := func(name, help string, buckets []float64, labels ...string) *prometheus.HistogramVec {
		return promauto.With(registry).NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets}, labels)
	}
	return &metrics{
		registry: registry,
		accepted: counter("tcdn_triggers_accepted_total", "Triggers created.", "upstream", "action"),
		finished: counter("tcdn_triggers_finished_total", "Triggers that have finished.", "upstream", "state"),
		legs:     counter("tcdn_legs_finished_total", "Legs that have finished.", "downstream", "state"),
		errors:   counter("tcdn_errors_total", "Errors of finished legs; with no downstream, those of tcdn itself.", "downstream", "code"),
		requests: counter("tcdn_downstream_requests_total", "Requests to downstreams.", "downstream", "operation", "outcome"),
		refusals: counter("tcdn_refusals_total", "Requests to the CI/T listener that were refused.", "status"),

		rejected: counter("tcdn_triggers_rejected_total", "Triggers that failed as they were created, with nothing to send.", "action"),
		joins:    counter("tcdn_legs_joined_total", "Finished legs that were not sent, since the same trigger had come by another way.", "downstream"),
		reads:    counter("tcdn_verified_reads_total", "Reads of a purged URL through an edge.", "downstream", "result"),

		reloads:   counter("tcdn_config_reloads_total", "Readings of the config file since the first.", "outcome"),
		callbacks: counter("tcdn_callbacks_total", "Tries to tell an upstream that a trigger has finished.", "upstream", "outcome"),

		redirections: counter("tcdn_redirections_total", "Tries to redirect a request to a downstream.", "downstream", "outcome"),
		declines:     counter("tcdn_redirection_errors_total", "Requests that were not redirected.", "code"),
		logFiles:     counter("tcdn_log_files_total", "Logging files of downstreams, and polls that failed.", "downstream", "outcome"),

		triggerTime:  histogram("tcdn_trigger_duration_seconds", "From a trigger's creation to its end.", buckets, "upstream", "state"),
		completeTime: histogram("tcdn_time_to_complete_seconds", "From a trigger's creation until it is complete. One that ends otherwise is not counted.", buckets, "action"),
		legTime:      histogram("tcdn_leg_duration_seconds", "From when a leg could be sent to its end.", buckets, "downstream"),
		requestTime:  histogram("tcdn_downstream_send_duration_seconds", "How long a downstream takes to answer a trigger.", buckets[:11], "downstream"),
	}
}

// Expect starts the counters of a config's peers at zero. Otherwise a rate
// would miss the first event of each kind, such as the first failure.
func (m *metrics) Expect(c *config.Config) {
	for _, status := range []string{"401", "429", "503"} {
		m.refusals.WithLabelValues(status)
	}
	for _, action := range actions {
		m.rejected.WithLabelValues(string(action))
		m.completeTime.WithLabelValues(string(action))
	}
	m.reloads.WithLabelValues("applied")
	m.reloads.WithLabelValues("refused")
	for i := range c.Upstreams {
		u := &c.Upstreams[i]
		if _, known := m.expected.LoadOrStore(u.Name, true); known {
			continue
		}
		startAtZero(m.accepted, u.Name, actions...)
		startAtZero(m.finished, u.Name, endings...)
		m.triggerTime.WithLabelValues(u.Name, string(cdni.Complete))
	}
	for i := range c.Downstreams {
		d := &c.Downstreams[i]
		if _, known := m.expected.LoadOrStore("to "+d.Name, true); !known {
			startAtZero(m.legs, d.Name, endings...)
			m.legTime.WithLabelValues(d.Name)
			m.joins.WithLabelValues(d.Name)
		}
		if d.Redirection.On() {
			m.declines.WithLabelValues("500")
			startAtZero(m.redirections, d.Name, "answered", "cached", "refused", "down")
		}
		if d.Logging.URL != "" {
			startAtZero(m.logFiles, d.Name, "published", "corrupt", "failed")
		}
	}
}

func startAtZero[T ~string](counters *prometheus.CounterVec, peer string, kinds ...T) {
	for _, kind := range kinds {
		counters.WithLabelValues(peer, string(kind))
	}
}

// Verifying returns what counts a downstream's read-backs.
func (m *metrics) Verifying(downstream string) func(cdni.Verification) {
	count := func(v cdni.Verification) {
		for result, n := range map[string]int64{"fresh": v.Fresh, "stale": v.Stale, "unknown": v.Unknown} {
			m.reads.WithLabelValues(downstream, result).Add(float64(n))
		}
	}
	count(cdni.Verification{})
	return count
}

// CallingBack returns what counts an upstream's callbacks.
func (m *metrics) CallingBack(upstream string) func(taken bool) {
	startAtZero(m.callbacks, upstream, "taken", "failed")
	return func(taken bool) {
		m.callbacks.WithLabelValues(upstream, map[bool]string{true: "taken", false: "failed"}[taken]).Inc()
	}
}

// Reloaded counts a reload.
func (m *metrics) Reloaded(refused bool) {
	m.reloads.WithLabelValues(map[bool]string{false: "applied", true: "refused"}[refused]).Inc()
}

// Refused counts an answer of the CI/T listener that is an error.
func (m *metrics) Refused(status int) { m.refusals.WithLabelValues(strconv.Itoa(status)).Inc() }

// Redirected counts a try at a downstream.
func (m *metrics) Redirected(downstream, outcome string) {
	m.redirections.WithLabelValues(downstream, outcome).Inc()
}

// Declined counts a request that is not redirected.
func (m *metrics) Declined(code int) { m.declines.WithLabelValues(strconv.Itoa(code)).Inc() }

// Pulled counts a logging file.
func (m *metrics) Pulled(downstream, outcome string) {
	m.logFiles.WithLabelValues(downstream, outcome).Inc()
}

// AddTotals fills in the Total of each peer.
func (m *metrics) AddTotals(o *inspect.Overview) {
	for i, u := range o.Upstreams {
		o.Upstreams[i].Total = total(m.accepted, u.Name, actions)
	}
	for i, d := range o.Downstreams {
		o.Downstreams[i].Total = total(m.legs, d.Name, endings)
	}
}

func total[T ~string](counters *prometheus.CounterVec, peer string, kinds []T) (sum int64) {
	for _, kind := range kinds {
		var value dto.Metric
		if counters.WithLabelValues(peer, string(kind)).Write(&value) == nil {
			sum += int64(value.GetCounter().GetValue())
		}
	}
	return sum
}

func (m *metrics) countAccepted(r *store.Record) {
	m.accepted.WithLabelValues(r.Upstream, known(r.Action, actions)).Inc()
}

func (m *metrics) countFinished(r *store.Record) {
	m.finished.WithLabelValues(r.Upstream, string(r.State)).Inc()
	m.triggerTime.WithLabelValues(r.Upstream, string(r.State)).Observe(seconds(r.Created, r.Modified))
	m.countErrors("", r.Faults)
	if r.State == cdni.Complete {
		m.completeTime.WithLabelValues(known(r.Action, actions)).Observe(seconds(r.Created, r.Modified))
	} else if len(r.Legs) == 0 {
		m.rejected.WithLabelValues(known(r.Action, actions)).Inc()
	}
}

func (m *metrics) countLeg(l *store.Leg) {
	m.legs.WithLabelValues(l.Downstream, string(l.State)).Inc()
	if l.Joined != nil {
		m.joins.WithLabelValues(l.Downstream).Inc()
	}
	if l.Ready != 0 {
		m.legTime.WithLabelValues(l.Downstream).Observe(seconds(l.Ready, l.Ended))
	}
	m.countErrors(l.Downstream, l.Faults)
}

func (m *metrics) countErrors(downstream string, faults []store.Fault) {
	for _, f := range faults {
		m.errors.WithLabelValues(downstream, known(f.Code, codes)).Inc()
	}
}

// seconds is never negative, even if the clock was set back.
func seconds(from, to store.Time) float64 { return max(to.Time().Sub(from.Time()).Seconds(), 0) }
