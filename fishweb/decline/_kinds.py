"""Each kind of result, with its class and its figures."""

from fishweb._result import Kind

KINDS = {
    "decline.analyse": Kind("_result:DeclineAnalysis", "_figures:figures"),
}
