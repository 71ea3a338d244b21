from benchmarks.gpu_programs.counting import Cost, cost_of

PROGRAM = """
%fused (p: f32[8]) -> f32[8] {
  %p = f32[8]{0} parameter(0)
  ROOT %n = f32[8]{0} negate(%p)
}

%body (t: (s32[], f32[8])) -> (s32[], f32[8]) {
  %t = (s32[], f32[8]{0}) parameter(0)
  %x = f32[8]{0} get-tuple-element(%t), index=1
  %y = f32[8]{0} fusion(%x), kind=kLoop, calls=%fused
  ROOT %r = (s32[], f32[8]{0}) tuple(%i, %y)
}

ENTRY %main (a: f64[2,3]) -> f32[8] {
  %a = f64[2,3]{1,0} parameter(0)
  %b = f64[2,3]{1,0} copy(%a)
  %w = (s32[], f32[8]{0}) while(%s), condition=%c, body=%body, backend_config={"known_trip_count":{"n":"5"}}
  %v = (s32[], f32[8]{0}) while(%w), condition=%c, body=%body
  ROOT %z = f32[8]{0} conditional(%k, %v, %v), branch_computations={%fused, %body}
}
"""


def test_loops_count_for_each_turn_and_unknown_lengths_as_waits():
    assert cost_of(PROGRAM) == Cost(launches=1 + 5 + 1 + 1, waits=2, moved=96 + 7 * 64)
