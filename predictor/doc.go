// Package predictor turns a response-time target into a number of servers.
//
// [Predict] gives the steady state of a [Farm]: the mean and percentiles of its
// response time, and its queue lengths. [Plan] searches for the cheapest farm
// that keeps a [Target], choosing the servers, the dispatchers and the routing
// policy. [PredictWith] runs a paper's method as it was published.
//
// # The model
//
// Requests arrive as a Poisson process, each at a random dispatcher, which sends
// it to one server for good. A server runs Parallelism requests at full speed.
// Further ones either share it or wait in line, by its [Discipline]. Sizes are
// independent, and package [github.com/serverfarm-operator/serverfarm/predictor/size] describes them.
//
// JSQ, GJSQ, JIQ, random routing and EQUILOAD have models. For another policy
// the error wraps [ErrNoModel], and [Request.Evaluate] lets a simulator stand in.
//
// Inputs take a [time.Duration], and results are in seconds. Every function is
// deterministic and safe for concurrent use. The file docs/models.md in the
// repository gives each model's assumptions and measured error.
package predictor
