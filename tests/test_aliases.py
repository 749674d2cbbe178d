"""Names that earlier releases offered still lead to the same things."""

import twin


def test_a_plugin_may_import_from_the_earlier_modules():
    from twin.controller import Controller, DeviceReading
    from twin.device import Delivery, GeneratorDevice, Moment
    from twin.horizon import Block

    assert (Controller, Delivery, Moment, Block) == (
        twin.Controller,
        twin.Delivery,
        twin.Moment,
        twin.Block,
    )
    assert issubclass(GeneratorDevice, twin.Device)
    assert DeviceReading((), (), {}).status == "ok"
