"""How the schemes tell devices apart: by what they are, never by their type."""

from twin.model.device import Device, DiscreteDevice, GeneratorDevice, StorageDevice


def is_discrete(device: Device) -> bool:
    return isinstance(device, DiscreteDevice)


def stores(device: Device) -> bool:
    return isinstance(device, StorageDevice) and not is_discrete(device)


def links(device: Device) -> bool:
    return len(device.terminals) > 1 and not stores(device) and not is_discrete(device)


def is_curtailable(device: Device) -> bool:
    return isinstance(device, GeneratorDevice) and device.curtailable


def is_scheduled(device: Device) -> bool:
    """Whether Schemes 1 to 3 fix it a day ahead."""
    return is_discrete(device) or stores(device)
