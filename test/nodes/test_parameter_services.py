"""A model's parameter is a ROS parameter under its own name."""

import yaml
from rcl_interfaces import srv
from rcl_interfaces.msg import ParameterType
from rclpy.parameter import Parameter

from ocorg_ros.config.settings import Settings


def test_every_service_answers_to_a_models_parameter_and_a_dump_can_be_loaded(ros):
    ros.start_node("cost_source", "model:=double_integrator", "model.mass:=1.25")

    def call(kind, name, **request):
        return ros.call(kind, f"cost_source/{name}", **request)

    names = call(srv.ListParameters, "list_parameters").result.names
    assert "model.mass" in names
    both = ["model.mass", "model"]
    assert set(both) <= {*call(srv.ListParameters, "list_parameters", prefixes=both).result.names}
    found = call(srv.GetParameters, "get_parameters", names=[*both, "model_parameters.mass"]).values
    assert found[0].double_value == found[2].double_value == 1.25
    assert found[1].string_value == "double_integrator"
    types = call(srv.GetParameterTypes, "get_parameter_types", names=both).types
    assert list(types) == [ParameterType.PARAMETER_DOUBLE, ParameterType.PARAMETER_STRING]
    described = call(srv.DescribeParameters, "describe_parameters", names=both).descriptors
    assert [(item.name, item.read_only) for item in described] == [(name, True) for name in both]
    change = [Parameter("model.mass", value=2.0).to_parameter_msg()]
    for result in (
        call(srv.SetParameters, "set_parameters", parameters=change).results[0],
        call(srv.SetParametersAtomically, "set_parameters_atomically", parameters=change).result,
    ):
        assert not result.successful and "read-only" in result.reason

    assert not [name for name in names if name.rpartition(".")[0] in names], "dump would crash"
    ours = [name for name in names if name.startswith("model")]
    values = call(srv.GetParameters, "get_parameters", names=ours).values
    nested = {
        name.removeprefix("model."): value.string_value or value.double_value
        for name, value in zip(ours, values, strict=True)
    }
    path = ros.folder / "dump.yaml"
    path.write_text(yaml.dump({"/ocorg/cost_source": {"ros__parameters": {"model": nested}}}))
    loaded = Settings({"params_file": path}).given
    assert loaded == {"model": "double_integrator", "model.mass": 1.25}
